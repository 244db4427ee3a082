// Package rig is a toy ledger and a harness, for testing the core without the
// XRP Ledger or HTTP.
package rig

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// The toy event types.
const (
	Sent   = "coin.sent"
	Burned = "coin.burned"
	Note   = "note.left" // not matched by wildcards
)

// Genesis is when ledger 0 closed. Each later one closes a second after the last.
var Genesis = time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC)

// Tx is a toy transaction, which makes one event.
type Tx struct {
	ID   string  `json:"id"`
	Type string  `json:"type"`
	From string  `json:"from"`
	To   string  `json:"to"`
	Tag  *uint32 `json:"tag"`
	Memo string  `json:"memo"`
	// Odd makes a transaction that only a mended classifier understands.
	Odd bool `json:"odd"`
}

// Payments returns n transactions from alice to bob, with the ids prefix-0 and on.
func Payments(prefix string, n int) []Tx {
	txs := make([]Tx, n)
	for i := range txs {
		txs[i] = Tx{ID: fmt.Sprintf("%s-%d", prefix, i), Type: Sent, From: "alice", To: "bob"}
	}
	return txs
}

// Chain is a source of toy ledgers, numbered from 1. The zero value is empty.
type Chain struct {
	// Name is the network.
	Name string

	mu      sync.Mutex
	batches []pipeline.Batch
	grown   chan struct{}
}

// Close adds a ledger.
func (c *Chain) Close(txs ...Tx) {
	c.mu.Lock()
	defer c.mu.Unlock()
	index := uint64(len(c.batches) + 1)
	b := pipeline.Batch{Checkpoint: pipeline.Checkpoint{LedgerIndex: index, Hash: fmt.Sprint("hash", index)}, Time: Genesis.Add(time.Duration(index) * time.Second), Whole: true}
	for _, tx := range txs {
		data, _ := json.Marshal(tx) // it holds only strings and numbers
		b.Records = append(b.Records, pipeline.Record{ID: "tx-" + tx.ID, LedgerIndex: index, Time: b.Time, Network: c.Name, Data: data})
	}
	c.batches = append(c.batches, b)
	if c.grown != nil {
		close(c.grown)
		c.grown = nil
	}
}

// Height returns the newest ledger's index.
func (c *Chain) Height() uint64 {
	batches, _ := c.after(0)
	return uint64(len(batches))
}

func (c *Chain) after(index uint64) ([]pipeline.Batch, <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.grown == nil {
		c.grown = make(chan struct{})
	}
	return c.batches[min(index, uint64(len(c.batches))):], c.grown
}

// Network names the network.
func (c *Chain) Network() string { return c.Name }

// Read implements [pipeline.Source].
func (c *Chain) Read(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) error {
	feed.Report(pipeline.SourceStatus{State: pipeline.SourceFollowing, Server: "toy"})
	for next := after.LedgerIndex; ; {
		batches, grown := c.after(next)
		for _, b := range batches {
			if err := feed.Emit(ctx, b); err != nil {
				return err
			}
			next++
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// ReadRange implements [pipeline.RangeSource].
func (c *Chain) ReadRange(_ context.Context, first, last uint64, emit func(pipeline.Batch) error) error {
	for index := first; index <= last; index++ {
		batches, _ := c.after(index - 1)
		if len(batches) == 0 {
			return fmt.Errorf("no server has ledger %d", index)
		}
		if err := emit(batches[0]); err != nil {
			return err
		}
	}
	return nil
}

// Classifier finds the event of a toy transaction. The event has the
// transaction's id, and the transaction as its payload.
type Classifier struct{ Mended atomic.Bool }

// Types implements [pipeline.Classifier].
func (*Classifier) Types() []pipeline.EventType {
	return []pipeline.EventType{{Name: Sent, Sample: []byte(`{"memo": "sample"}`)}, {Name: Burned}, {Name: Note, NamedOnly: true}}
}

// Classify implements [pipeline.Classifier].
func (c *Classifier) Classify(_ context.Context, r pipeline.Record) ([]pipeline.Event, error) {
	var tx Tx
	if err := json.Unmarshal(r.Data, &tx); err != nil {
		return nil, err
	}
	if tx.Odd && !c.Mended.Load() {
		return nil, errors.New("an odd transaction")
	}
	return []pipeline.Event{{ID: tx.ID, Type: tx.Type, Payload: r.Data, Sender: tx.From, Receiver: tx.To, DestinationTag: tx.Tag}}, nil
}
