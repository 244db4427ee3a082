package remote

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/sandbox"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

// PayCommand is sandbox pay.
type PayCommand struct {
	Connection

	To      string  `required:"" placeholder:"ADDRESS" help:"The account that is paid."`
	Tag     *tag    `placeholder:"N" help:"The destination tag."`
	Amount  string  `required:"" placeholder:"N" help:"How much, such as 12.5: in XRP, not drops, or in the asset's own units."`
	Asset   string  `placeholder:"ASSET" help:"XRP (the default), CURRENCY.ISSUER, or an MPT's issuance id."`
	Partial partial `help:"Make it a partial payment: it states the amount, and a hundredth arrives, or with --partial N that much."`
	Fail    bool    `help:"Make it fail: it is in the ledger and costs its fee, and nothing arrives."`
}

// Run pays.
func (p *PayCommand) Run(ctx context.Context, out *terminal.Streams) error {
	err := p.show(ctx, out, post(sandbox.PayPath, sandbox.Payment{
		To: p.To, Tag: (*uint32)(p.Tag), Amount: p.Amount, Asset: p.Asset, Partial: p.Partial.on, Delivered: p.Partial.arrives, Fail: p.Fail,
	}))
	if refused, ok := errors.AsType[*refusal](err); ok && refused.Status == http.StatusNotFound {
		return errors.New("that daemon is not a sandbox, so nothing was paid: start one with xrnotifyd sandbox, and name it with --server")
	}
	return err
}

// tag is always decimal, where kong would read 042 as octal.
type tag uint32

func (t *tag) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32)
	if *t = tag(n); err != nil {
		return errors.New("must be a whole number from 0 to 4294967295")
	}
	return nil
}

// partial is a switch that may be followed by a value.
type partial struct {
	on      bool
	arrives string
}

func (*partial) IsBool() bool { return true }

func (p *partial) Decode(c *kong.DecodeContext) error {
	if p.on = true; c.Scan.Peek().IsValue() {
		if p.arrives = c.Scan.Pop().String(); p.arrives == "" {
			return errors.New("is empty: give it a value, or none")
		}
	}
	return nil
}
