package main

import (
	"fmt"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/signing"
)

type secretCommand struct{}

func (secretCommand) Run(streams *terminal.Streams) error {
	_, err := fmt.Fprintln(streams.Out, signing.NewSecret())
	return err
}
