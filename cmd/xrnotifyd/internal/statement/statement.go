// Package statement turns ledgers into one account's statement, and checks that
// its entries chain. It keeps only the last balance of each asset.
package statement

import (
	"context"
	"fmt"

	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/classifiers/statements"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Statement is given an account's history, oldest first.
type Statement struct {
	account  string
	out      Format
	complain func(error)
	warn     func(string)

	entries, deposits pipeline.Classifier
	last              map[string]statements.Entry
}

// New returns a statement that writes to out. A gap, or a transaction that
// cannot be read, goes to complain, and the statement goes on. What costs a row
// only its counterparty and tag goes to warn.
func New(account string, out Format, complain func(error), warn func(string)) *Statement {
	return &Statement{account, out, complain, warn, statements.New(), deposits.New(), map[string]statements.Entry{}}
}

// Empty reports whether the account has had no entry so far.
func (s *Statement) Empty() bool { return len(s.last) == 0 }

// Add writes out the entries in some records before it returns.
func (s *Statement) Add(ctx context.Context, records []pipeline.Record) error {
	for _, record := range records {
		entries, err := own[statements.Entry](ctx, s, s.entries, record)
		if err != nil {
			s.complain(fmt.Errorf("the statement may be incomplete: %w", err))
		}
		if len(entries) == 0 {
			continue
		}
		paid, err := own[deposits.Deposit](ctx, s, s.deposits, record)
		if err != nil {
			s.warn(fmt.Sprintf("a counterparty and tag may be missing: %v", err))
		}
		for _, e := range entries {
			s.link(e)
			row := Row{
				Time: record.Time.UTC(), LedgerIndex: e.LedgerIndex, TxHash: e.TxHash, TxType: e.TxType, Result: e.Result,
				Asset: e.Asset, PreviousBalance: e.PreviousBalance, Delta: e.Delta, Fee: e.Fee, Balance: e.Balance,
			}
			row.Counterparty, row.DestinationTag = counterparty(e, paid)
			if err := s.out.Write(row); err != nil {
				return err
			}
		}
	}
	return s.out.Flush()
}

// own returns the payloads of a record's events that the account is a party to.
func own[T any](ctx context.Context, s *Statement, classifier pipeline.Classifier, record pipeline.Record) (payloads []T, fault error) {
	events, fault := classifier.Classify(ctx, record)
	for _, event := range events {
		if event.Sender != s.account && event.Receiver != s.account {
			continue
		}
		var payload T
		if err := event.Decode(&payload); err != nil {
			s.complain(err)
			continue
		}
		payloads = append(payloads, payload)
	}
	return payloads, fault
}

// link checks that an entry follows from the one before it. Each value has one
// spelling, so the texts can be compared.
func (s *Statement) link(e statements.Entry) {
	last, known := s.last[e.Asset]
	s.last[e.Asset] = e
	if !known {
		return
	}
	cause := "a transaction between them is missing"
	switch {
	case e.TxHash == last.TxHash:
		cause = "the input has this transaction twice"
	case e.LedgerIndex < last.LedgerIndex:
		cause = `the input goes back in time: give it oldest first (for account_tx, "forward": true), without overlap`
	case e.PreviousBalance == last.Balance:
		return
	}
	s.complain(fmt.Errorf("a gap in %s: the balance was %s after ledger %d (transaction %s), but %s before ledger %d (transaction %s): %s",
		e.Asset, last.Balance, last.LedgerIndex, last.TxHash, e.PreviousBalance, e.LedgerIndex, e.TxHash, cause))
}

// counterparty finds the deposit that an entry is a side of: what the sender
// spent, or what the receiver got. A fee alone is neither, nor is the other
// asset of a trade that the receiver's own offer made on the way.
func counterparty(e statements.Entry, paid []deposits.Deposit) (account *string, tag *uint32) {
	fell := e.Delta[0] == '-'
	for _, d := range paid {
		// A receiver's own token comes home on a line that is named for its holder.
		cameHome := d.Issuer != nil && *d.Issuer == e.Account && d.Currency != nil && e.Currency != nil && *d.Currency == *e.Currency
		switch {
		case d.Sender == e.Account && fell:
			return &d.Receiver, d.DestinationTag
		case d.Receiver == e.Account && !fell && e.Delta != "0" && (d.Asset == e.Asset || cameHome):
			return &d.Sender, d.DestinationTag
		}
	}
	return nil, nil
}
