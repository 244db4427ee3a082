// Package accountlist reads a list of XRPL accounts: bare addresses, or a table
// as a spreadsheet saves it. It never passes over anything that may have been
// meant as an address or a tag without saying so.
package accountlist

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/textfile"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

var errEmpty = errors.New("the list has no accounts, and a webhook without any gets everyone's events")

// addressShape finds what is as long as an address and starts like one.
var addressShape = regexp.MustCompile(`\b(r[0-9A-Za-z]{24,34}|[XT][0-9A-Za-z]{46})\b`)

// Read returns at least one address, each with its checksum verified. An error
// names its line, and warnings go to the context.
func Read(ctx context.Context, content string) ([]string, error) {
	// Only the names beside the addresses can be in another code page.
	text := strings.ToValidUTF8(string(textfile.Decode([]byte(content))), "\uFFFD")
	if strings.ContainsRune(text, 0) {
		return nil, errors.New("this is not text: save the sheet as CSV")
	}
	accounts, isBare, err := readBare(text)
	if !isBare {
		accounts, err = readTable(ctx, text)
	}
	if err == nil && len(accounts) == 0 {
		err = errEmpty
	}
	if err != nil {
		return nil, err
	}
	return accounts, nil
}

// readBare takes any number of addresses on a line, and comments from a #. With
// any other word, the text is no bare list.
func readBare(text string) (accounts []string, isBare bool, fault error) {
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		for word := range strings.FieldsFuncSeq(line, func(r rune) bool { return unicode.IsSpace(r) || r == ',' || r == ';' }) {
			if addressShape.FindString(word) != word {
				return nil, false, nil
			}
			if accounts = append(accounts, word); fault == nil {
				fault = check(i+1, word)
			}
		}
	}
	return accounts, true, fault
}

func check(line int, address string) error {
	if _, err := ledger.ParseAddress(address); err != nil {
		return fmt.Errorf("line %d: %w", line, err)
	}
	return nil
}

func warn(ctx context.Context, line int, format string, args ...any) {
	pipeline.Warn(ctx, pipeline.Warning{Field: "accounts", Message: fmt.Sprintf("line %d: ", line) + fmt.Sprintf(format, args...)})
}
