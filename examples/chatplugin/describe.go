package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

const maxAccounts = 4

// payment is the part of a payment's payload that the line shows.
type payment struct {
	Sender         string  `json:"sender"`
	Receiver       string  `json:"receiver"`
	DestinationTag *uint32 `json:"destination_tag"`
	// AmountXRP and Value are what arrived, even in a partial payment.
	AmountXRP string `json:"amount_xrp"`
	Value     string `json:"value"`
	Currency  string `json:"currency"`
	MPT       string `json:"mpt_issuance_id"`
	// Anyone can issue a "USD", so a token is never shown without these.
	Issuers []string `json:"issuers"`
	Memos   []struct {
		Text string `json:"data_text"`
	} `json:"memos"`
}

// Anyone can write a memo. Unescaped, one could ping a whole channel or show a
// link under a false name. A zero-width space breaks a bare @mention.
var escaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "@", "@\u200b")

func describe(e pipeline.Event) (string, error) {
	line := e.Type
	switch {
	case e.Type == "payment.xrp" || e.Type == "payment.issued":
		var p payment
		if err := e.Decode(&p); err != nil {
			return "", err
		}
		line = p.String()
	case len(e.Accounts) > maxAccounts:
		line += fmt.Sprintf(": %s and %d more", strings.Join(e.Accounts[:maxAccounts], ", "), len(e.Accounts)-maxAccounts)
	case len(e.Accounts) > 0:
		line += ": " + strings.Join(e.Accounts, ", ")
	}
	if e.LedgerIndex == 0 {
		line += fmt.Sprintf(" (%s)", e.ID)
	} else {
		line += fmt.Sprintf(" (%s ledger %d, transaction %s)", e.Network, e.LedgerIndex, e.RecordID)
	}
	return escaper.Replace(line), nil
}

func (p payment) String() string {
	amount := p.AmountXRP + " XRP"
	if p.AmountXRP == "" {
		amount = fmt.Sprintf("%s %s issued by %s", p.Value, cmp.Or(p.Currency, "MPT "+p.MPT), strings.Join(p.Issuers, " and "))
	}
	line := fmt.Sprintf("%s from %s to %s", amount, p.Sender, p.Receiver)
	if p.DestinationTag != nil {
		line += fmt.Sprintf(", tag %d", *p.DestinationTag)
	}
	if len(p.Memos) > 0 && p.Memos[0].Text != "" {
		// Quoted, a memo cannot start a line of its own that passes for ours.
		line += fmt.Sprintf(", memo %.200q", p.Memos[0].Text)
	}
	return line
}
