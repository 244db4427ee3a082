package remote

import (
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	encoding "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

// readText reads a file, or standard input for "-", as its byte-order mark says.
func readText(streams *terminal.Streams, path string) ([]byte, error) {
	in := streams.In
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		in = file
	}
	return io.ReadAll(transform.NewReader(in, encoding.BOMOverride(transform.Nop)))
}

// withAccountsFile adds the accounts of a file, if one is named. A # starts a comment.
func withAccountsFile(streams *terminal.Streams, accounts []string, path string) ([]string, error) {
	if path == "" {
		return accounts, nil
	}
	text, err := readText(streams, path)
	if err != nil {
		return nil, err
	}
	var listed []string
	for line := range strings.Lines(string(text)) {
		line, _, _ = strings.Cut(line, "#")
		listed = append(listed, strings.FieldsFunc(line, func(r rune) bool { return unicode.IsSpace(r) || r == ',' })...)
	}
	if len(listed) == 0 {
		return nil, fmt.Errorf("%s has no accounts, and a webhook without any gets everyone's events", path)
	}
	return append(accounts, listed...), nil
}
