package webhook_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
	"github.com/xrnotifyd/xrnotify/sources/ledgerfile"
)

// tally counts what a Node receiver says, and loses its first answer so that
// one delivery is retried.
type tally struct {
	*webhook.Sink
	kept, dropped atomic.Int64
	first         atomic.Pointer[pipeline.Delivery]
}

func (s *tally) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	receipt, err := s.Sink.Deliver(ctx, d)
	switch {
	case err != nil:
	case string(receipt.Body) == "duplicate":
		s.dropped.Add(1)
	default:
		s.kept.Add(1)
	}
	if s.first.CompareAndSwap(nil, &d) {
		return pipeline.Receipt{}, errors.New("the answer was lost")
	}
	return receipt, err
}

func TestAContractReceiverKeepsEveryEventOfOneLedgerAndDropsRepeats(t *testing.T) {
	const ledger, events = "../../../shared/xrpl/ledgers/mainnet-7501326.json", 1241
	if _, err := os.Stat(ledger); err != nil {
		t.Skip("the recorded ledgers are not beside this checkout")
	}
	sink := &tally{Sink: newSink(t, local)}
	p, err := pipeline.New(
		pipeline.WithStore(sqlite.File(filepath.Join(t.TempDir(), "events.db"))),
		pipeline.WithSource(ledgerfile.New("mainnet", ledger)),
		pipeline.WithClassifier(xrplevents.New()),
		pipeline.WithSink(pipeline.DefaultSink, sink),
		pipeline.WithLogger(slog.New(slog.DiscardHandler)),
		pipeline.Subscribe("all", pipeline.Subscription{
			Match:         pipeline.Match{Types: []string{"*"}},
			Endpoint:      pipeline.Endpoint{URL: startNode(t, "contract", secret), Format: "contract", Secret: secret},
			Timeout:       time.Minute,
			RetrySchedule: retry.Schedule{time.Millisecond},
		}),
	)
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan error, 1)
	go func() { ended <- p.Run(t.Context()) }()
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	await := func(repeats int64) {
		pipelinetest.Eventually(t, "every answer", func() bool { return sink.kept.Load()+sink.dropped.Load() >= events+repeats })
		if sink.kept.Load() != events || sink.dropped.Load() != repeats {
			t.Fatalf("the receiver kept %d and dropped %d, want %d and %d", sink.kept.Load(), sink.dropped.Load(), events, repeats)
		}
	}
	await(1)
	first := sink.first.Load()
	replay := pipeline.ReplayRequest{SubscriptionID: first.SubscriptionID, EventIDs: []string{first.Event.ID}}
	if _, err := p.Operator().StartReplay(t.Context(), replay); err != nil {
		t.Fatal(err)
	}
	await(2)
}
