package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/sources/ledgerfile"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xpop"
)

type verifyCommand struct {
	File    string         `arg:"" help:"The proof, an XPOP; - for standard input."`
	Network config.Network `env:"XRNOTIFY_NETWORK" default:"mainnet" help:"The network whose publishers of validator lists are trusted."`
	Keys    []string       `name:"validator-list-key" env:"XRNOTIFY_VALIDATOR_LIST_KEY" placeholder:"HEX" help:"A publisher to trust in place of the network's; repeatable."`
}

func (c *verifyCommand) Run(ctx context.Context, streams *terminal.Streams) error {
	trusted := xpop.Config{Network: string(c.Network), PublisherKeys: c.Keys}
	if err := trusted.Check(); err != nil {
		return &config.Error{Place: "--validator-list-key", Err: err}
	}
	name, proof, err := c.read(ctx, streams.In)
	if err != nil {
		return fmt.Errorf("read the proof: %w", err)
	}
	result, err := xpop.Verify(proof, trusted)
	if errors.Is(err, xpop.ErrUntrustedPublisher) {
		return fmt.Errorf("%s: %w: choose its --network, or give --validator-list-key if you know that key from elsewhere than this proof", name, err)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if err := describeProof(streams, result); err != nil {
		return err
	}
	var every selection
	for _, classifier := range daemon.Classifiers() {
		for _, t := range classifier.Types() {
			every.Types = append(every.Types, t.Name)
		}
	}
	p, err := every.printer(streams)
	if err != nil {
		return err
	}
	reply, err := ledger.DecodeReply(result.Transaction, string(c.Network))
	if err == nil {
		err = p.print(ctx, name, reply.Batch)
	}
	if err == nil && p.failed {
		err = errors.New("the proof holds, but the transaction's events are not all shown")
	}
	return err
}

// read returns the proof as UTF-8, however it was saved.
func (c *verifyCommand) read(ctx context.Context, in io.Reader) (name string, proof []byte, err error) {
	name = "standard input"
	if c.File != "-" {
		file, err := os.Open(c.File)
		if err != nil {
			return "", nil, err
		}
		defer file.Close()
		name, in = c.File, file
	}
	// A read from a terminal or pipe must not hold up Ctrl-C. It ends with the process.
	type outcome struct {
		proof []byte
		err   error
	}
	done := make(chan outcome, 1)
	go func() {
		var o outcome
		if in, o.err = ledgerfile.OpenText(in); o.err == nil {
			o.proof, o.err = io.ReadAll(io.LimitReader(in, xpop.MaxSize+1))
		}
		done <- o
	}()
	select {
	case o := <-done:
		return name, o.proof, o.err
	case <-ctx.Done():
		return "", nil, ctx.Err()
	}
}

func describeProof(streams *terminal.Streams, r *xpop.Result) error {
	dates := "until " + r.ListExpires.Format(time.RFC3339)
	if !r.ListEffective.IsZero() {
		dates = "from " + r.ListEffective.Format(time.RFC3339) + " " + dates
	}
	if time.Now().After(r.ListExpires) {
		dates += ": it has expired since, and the keys of an old list could sign a backdated ledger"
	}
	return streams.Table(nil, [][]string{
		{"Transaction", r.TransactionHash},
		{"Ledger", fmt.Sprintf("%d, %s", r.LedgerIndex, r.LedgerHash)},
		{"Closed", r.CloseTime.Format(time.RFC3339)},
		{"Signatures", fmt.Sprintf("%d of %d validators; the quorum is %d", r.Signatures, r.Validators, r.Quorum)},
		{"List", fmt.Sprintf("%d of the publisher %s", r.ListSequence, r.PublisherKey)},
		{"List valid", dates},
	})
}
