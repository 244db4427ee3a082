package catalog

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	fastjson "github.com/segmentio/encoding/json"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

type classifier struct {
	model.Classifier
	// onDemand says that all of its types are.
	onDemand bool
}

// Demand says what to do with each classifier.
type Demand []use

type use byte

const (
	skipped use = iota
	counted     // it runs only so that later ones' events get their places
	wanted
)

// Demand returns the demand for a set of types. Every event that is wanted gets its
// place, which a later replay from the log may need even if nobody does now.
func (c *Catalog) Demand(wants func(eventType string) bool) Demand {
	demand, later := make(Demand, len(c.classifiers)), false
	for i, own := range slices.Backward(c.classifiers) {
		asked := slices.ContainsFunc(own.Types, func(t model.EventType) bool { return c.byName[t.Name].classifier == own && wants(t.Name) })
		switch {
		case !own.onDemand || asked:
			demand[i], later = wanted, later || own.onDemand
		case later:
			demand[i] = counted
		}
	}
	return demand
}

// Covers reports whether all that another demand asks for was done under this one.
func (d Demand) Covers(other Demand) bool {
	for i := range other {
		if d[i] < other[i] {
			return false
		}
	}
	return true
}

// HasClassifiers reports whether there is any.
func (c *Catalog) HasClassifiers() bool { return len(c.classifiers) > 0 }

// worthAGoroutine is a number of records.
const worthAGoroutine = 16

// Classify finds a batch's events, in order, and the records that it could not
// classify in full. The first delivery waits for all of it, so every core takes a share.
func (c *Catalog) Classify(ctx context.Context, demand Demand, b *model.Batch, now time.Time) (routed []model.Routed, refused []model.Quarantined) {
	shares := make([]share, max(1, min(runtime.GOMAXPROCS(0), len(b.Records)/worthAGoroutine)))
	do := func(i int) {
		shares[i] = c.classify(ctx, demand, b, now, i*len(b.Records)/len(shares), (i+1)*len(b.Records)/len(shares))
	}
	var others sync.WaitGroup
	for i := 1; i < len(shares); i++ {
		others.Go(func() { do(i) })
	}
	do(0)
	others.Wait()
	n := newNumbering(c, demand)
	for i := range shares {
		if shares[i].numbering == nil { // a classifier ended its goroutine, which must not pass for no events
			do(i)
		}
		n.extend(shares[i].numbering)
		routed, refused = append(routed, shares[i].routed...), append(refused, shares[i].refused...)
	}
	for i := range routed {
		if e := routed[i].Event; b.Whole && e.Time.Equal(b.Time) && e.LedgerIndex == b.LedgerIndex {
			if e.Place = n.place(i); b.SharesTime && e.Place != 0 {
				e.Place |= model.SharedSecond
			}
		}
	}
	return routed, refused
}

// share is what was found in a run of a batch's records.
type share struct {
	routed    []model.Routed
	refused   []model.Quarantined
	numbering *numbering
}

func (c *Catalog) classify(ctx context.Context, demand Demand, b *model.Batch, now time.Time, from, to int) share {
	var found []model.Facts
	var refused []model.Quarantined
	events, routed := make([]model.Event, 0, 3*(to-from)), make([]model.Routed, 0, 3*(to-from))
	n := newNumbering(c, demand)
	for index := from; index < to; index++ {
		r, first := &b.Records[index], len(events)
		var faults error
		var missing []string
		var prove func() model.Proof
		if b.Prove != nil {
			prove = sync.OnceValue(func() model.Proof { return proveRecord(b, index) })
		}
		for i, own := range c.classifiers {
			if demand[i] == skipped {
				continue
			}
			found = found[:0]
			err := model.CatchPanic(func() (err error) {
				found, err = own.Classify(ctx, *r, found)
				return err
			})
			if err != nil {
				n.fault(i)
			}
			for j := range found {
				e, t, slot := &found[j], c.byName[found[j].Type], n.next(i)
				if demand[i] == counted || (t != nil && t.classifier != own && own.lists(e.Type)) {
					continue // the second is a type that the host has taken for its own
				}
				if fault := complete(t, e, r, now); fault != nil {
					err = errors.Join(err, fault)
					continue
				}
				events, n.places = append(events, model.Event{Facts: *e}), append(n.places, slot)
				routed = append(routed, model.Routed{OnDemand: t.OnDemand, Prove: prove})
			}
			if err != nil && demand[i] == wanted {
				faults = errors.Join(faults, err)
				for _, t := range own.Types {
					missing = append(missing, t.Name)
				}
			}
		}
		if faults != nil {
			refused = append(refused, quarantined(*r, events[first:], missing, faults))
		}
	}
	for i := range events {
		routed[i].Event = &events[i]
	}
	return share{routed, refused, n}
}

func (c *classifier) lists(eventType string) bool {
	return slices.ContainsFunc(c.Types, func(t model.EventType) bool { return t.Name == eventType })
}

func proveRecord(b *model.Batch, index int) (proof model.Proof) {
	err := model.CatchPanic(func() (err error) {
		proof.Pieces, err = b.Prove(index)
		return err
	})
	if err != nil {
		return model.Proof{Reason: model.Clip(err.Error())}
	}
	return proof
}

// complete checks a classifier's event, and fills in what the record knows.
func complete(t *Entry, e *model.Facts, r *model.Record, now time.Time) error {
	switch {
	case t == nil || t.classifier == nil:
		return fmt.Errorf("a classifier returned the type %q, which its Types does not list", e.Type)
	case !model.IsToken(e.ID, model.MaxEventID):
		return fmt.Errorf("a %s event has the id %.80q, which is not 1 to %d visible ASCII characters", e.Type, e.ID, model.MaxEventID)
	case !fastjson.Valid(e.Payload) || bytes.TrimSpace(e.Payload)[0] != '{':
		return fmt.Errorf("the payload of %s is not a JSON object", e.ID)
	}
	if bytes.IndexByte(e.Payload, '\n') >= 0 {
		var compact bytes.Buffer
		_ = json.Compact(&compact, e.Payload) // it is valid
		e.Payload = compact.Bytes()
	} else {
		e.Payload = bytes.Clone(e.Payload) // it is sent from memory, and may be the source's own buffer
	}
	// As it will read when it has been stored, since every attempt has the same body.
	e.Time = time.UnixMilli(cmp.Or(e.Time, r.Time, now).UnixMilli()).UTC()
	e.LedgerIndex, e.Network, e.RecordID, e.Tenant = cmp.Or(e.LedgerIndex, r.LedgerIndex), cmp.Or(e.Network, r.Network), cmp.Or(e.RecordID, r.ID), ""
	parties := [...]string{e.Sender, e.Receiver}
	if t.ReceiverOnly {
		e.Accounts, parties[0] = nil, ""
	}
	for _, party := range parties {
		if party != "" && !slices.Contains(e.Accounts, party) {
			e.Accounts = append(slices.Clip(e.Accounts), party)
		}
	}
	return nil
}

func quarantined(r model.Record, sent []model.Event, missing []string, cause error) model.Quarantined {
	q := model.Quarantined{Record: r, Cause: model.Clip(cause.Error()), Types: missing, Accounts: model.ConfinedTo(cause)}
	if r.ID == "" || len(r.ID) > model.MaxEventID {
		q.Record.ID = fmt.Sprintf("%X", sha256.Sum256(r.Data))
	}
	for _, e := range sent {
		q.Sent = append(q.Sent, e.ID)
	}
	return q
}
