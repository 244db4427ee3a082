// Package rules makes a classifier of a table that has one rule for each event
// type. It gives events their ids, order and envelope.
package rules

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

const defaultNetwork = "mainnet"

// Traits say how an event type is subscribed to, and which roles can match it.
type Traits uint8

// The traits, which combine with |. [pipeline.EventType] explains the first four.
const (
	NamedOnly Traits = 1 << iota
	ByFamily
	onDemand
	// ReceiverOnly events involve their receiver and nobody else.
	ReceiverOnly
	HasSender
	HasReceiver
	// HasTag means a tag beside a receiver, as a tagged address needs to match.
	HasTag

	OnDemand   = NamedOnly | onDemand
	HasParties = HasSender | HasReceiver | HasTag
)

func (t Traits) has(trait Traits) bool { return t&trait == trait }

// Rule is one event type.
type Rule struct {
	Type        string
	Description string
	Traits      Traits
	// Sample is a payload. Its Go type gives the schema.
	Sample any
	// Find emits the transaction's events of this type, in order.
	Find func(*txn.Tx, *Emitter)
}

// Table is a classifier. A transaction's events are in the order of its rules.
type Table []Rule

// ParseAccount implements [pipeline.AccountParser].
func (Table) ParseAccount(text string) (route.Account, error) { return ledger.ParseAddress(text) }

// Classify implements [pipeline.Classifier]. A rule that meets a malformed
// field gives none of its events, since their ids depend on their number; the
// other rules' events are still right, and come back beside the error.
func (t Table) Classify(_ context.Context, r pipeline.Record) ([]pipeline.Event, error) {
	transactions, err := ledger.TransactionsOf(r)
	out := newEmitter(r.Network)
	defer out.release()
	for _, source := range transactions {
		if fault := t.apply(source, out); fault != nil {
			err = errors.Join(err, fmt.Errorf("transaction %s in ledger %d: %w", source.Hash, source.LedgerIndex, fault))
		}
	}
	if len(out.events) == 0 {
		return nil, err
	}
	return slices.Clone(out.events), err
}

func (t Table) apply(source *ledger.Transaction, out *Emitter) (fault error) {
	if err := out.tx.Reset(source); err != nil {
		return err
	}
	for i := range t {
		rule, first := &t[i], len(out.events)
		out.traits = rule.Traits
		rule.Find(&out.tx, out)
		if err := out.tx.TakeFault(); err != nil {
			out.events = slices.Delete(out.events, first, len(out.events))
			if fault == nil {
				fault = fmt.Errorf("%s: %w", rule.Type, err)
			}
		}
		if len(out.events) > first {
			name(out.events[first:], source.LedgerIndex, source.Hash, rule.Type)
		}
	}
	return fault
}

// name gives one transaction's events of one type their ids. Receivers keep
// these as idempotency keys, so the form can never change.
func name(events []pipeline.Event, ledgerIndex uint64, hash, eventType string) {
	for i := range events {
		id := append(make([]byte, 0, 128), "xrpl:"...)
		id = strconv.AppendUint(id, ledgerIndex, 10)
		id = append(append(id, ':'), hash...)
		id = append(append(id, ':'), eventType...)
		if len(events) > 1 {
			id = strconv.AppendInt(append(id, ':'), int64(i), 10)
		}
		events[i].ID, events[i].Type = string(id), eventType
	}
}
