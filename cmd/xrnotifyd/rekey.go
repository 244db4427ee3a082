package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/textfile"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// rekeyCommand takes no key as an argument, which any user of the machine could read.
type rekeyCommand struct {
	config.Database `embed:""`

	KeyFile    string `placeholder:"FILE" help:"Holds the present key (default: XRNOTIFY_ENCRYPTION_KEY; none if nothing is encrypted yet)."`
	NewKeyFile string `placeholder:"FILE" help:"Holds the new key, of at least 16 characters (default: XRNOTIFY_NEW_ENCRYPTION_KEY)."`
}

func (r *rekeyCommand) Run(ctx context.Context, streams *terminal.Streams, given givenFlags) error {
	present, err := readKey(streams, "--key-file", r.KeyFile, "XRNOTIFY_ENCRYPTION_KEY")
	if err != nil {
		return err
	}
	next, err := readKey(streams, "--new-key-file", r.NewKeyFile, "XRNOTIFY_NEW_ENCRYPTION_KEY")
	switch {
	case err != nil:
		return err
	case next == "":
		return &config.Error{Err: errors.New("give the new key in XRNOTIFY_NEW_ENCRYPTION_KEY or with --new-key-file; xrnotifyd secret makes one")}
	case next == present:
		return &config.Error{Err: errors.New("the new key is the same as the present one")}
	}
	p, err := openDatabase(streams, r.Database, given, false, pipeline.WithEncryptionKey(present))
	if err != nil {
		return err
	}
	defer p.Close()
	if err := p.ChangeEncryptionKey(ctx, next); errors.Is(err, pipeline.ErrInvalid) {
		return &config.Error{Err: err}
	} else if err != nil {
		return err
	}
	_, err = fmt.Fprintln(streams.Out, "The secrets are encrypted with the new key. Start every node with it in XRNOTIFY_ENCRYPTION_KEY; earlier backups still need the old one.")
	return err
}

// readKey returns the one line of a file, or without a file the variable.
func readKey(streams *terminal.Streams, flag, path, variable string) (string, error) {
	if path == "" {
		return os.Getenv(variable), nil
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return "", &config.Error{Place: flag, Err: err}
	}
	key := strings.Trim(string(textfile.Decode(content)), "\r\n")
	switch {
	case strings.TrimSpace(key) == "":
		return "", &config.Error{Place: flag, Err: fmt.Errorf("%s is empty", path)}
	case strings.ContainsFunc(key, func(r rune) bool { return unicode.IsControl(r) || r == utf8.RuneError }):
		return "", &config.Error{Place: flag, Err: fmt.Errorf("%s must hold the key alone, as one line of text", path)}
	case strings.TrimSpace(key) != key:
		streams.Warn(pipeline.Warning{Field: flag, Message: "begins or ends with a space, which is part of the key"})
	}
	if set := os.Getenv(variable); set != "" && set != key {
		streams.Warn(pipeline.Warning{Field: variable, Message: "is ignored, because " + flag + " is given"})
	}
	return key, nil
}
