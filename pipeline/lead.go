package pipeline

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

func (p *Pipeline) network() string {
	if s, ok := p.source.(interface{ Network() string }); ok {
		return s.Network()
	}
	return ""
}

// lead reads the source until ctx ends, starting over whenever someone else has
// moved the checkpoint.
func (r *run) lead(ctx context.Context, node string) {
	r.sourceStatus.Store(&SourceStatus{State: SourceConnecting})
	r.leadsSource.Store(true)
	defer r.leadsSource.Store(false)
	for ctx.Err() == nil && !r.sourceEnded.Load() {
		f := &feed{run: r, reported: persist.NewSignal()}
		err := persist.Do(ctx, r.log, "read the checkpoint", func() (err error) {
			f.stored, err = sqlstore.Get(ctx, r.db, (*sqlstore.Tx).Source)
			return err
		})
		if err != nil || f.stored.Node != node { // the lead is lost, and ctx is about to end
			persist.Sleep(ctx, pollEvery)
			continue
		}
		if err := f.read(ctx); err != nil {
			r.fail(err)
			return
		}
	}
}

// feed is one reading of the source, from one checkpoint.
type feed struct {
	*run
	// stored is the source's row as this reading last wrote it.
	stored sqlstore.Source
	// room is the bytes that it may publish before it looks at the topic again.
	room     int64
	reported persist.Signal
	crew     *crew
}

// read returns nil when the reading is over without a fault of the source.
func (f *feed) read(ctx context.Context) error {
	if err := f.stored.CheckNetwork(f.network()); err != nil {
		return err
	}
	f.crew = newCrew(ctx)
	defer f.crew.stop()
	start := f.stored
	f.crew.add(func(ctx context.Context) {
		for f.moved.Wait(ctx, rescanEvery) {
			if f.sourceMoves.Load() > start.Moves {
				f.log.Info("the checkpoint was moved; reading on from there")
				f.crew.cancel()
			}
		}
	})
	if start.Node != "" {
		f.crew.add(func(ctx context.Context) { f.shareStatus(ctx, start.Node) })
	}
	err := f.source.Read(f.crew.ctx, Checkpoint{LedgerIndex: start.LedgerIndex, Hash: start.Hash}, f)
	if f.crew.ctx.Err() != nil {
		return nil
	}
	if err != nil {
		return fmt.Errorf("read the source: %w", err)
	}
	f.Report(SourceStatus{State: SourceFinished})
	f.log.Info("the source has been read to its end; delivery goes on")
	if start.Node != "" { // another node may have a source that goes on
		f.sourceEnded.Store(true)
		_ = persist.Do(ctx, f.log, "give up the source", func() error { // it fails only with the lease
			return f.db.Write(ctx, func(tx *sqlstore.Tx) error { return tx.ReleaseSource(start.Node) })
		})
		return nil
	}
	<-f.crew.ctx.Done()
	return nil
}

func (f *feed) Report(s SourceStatus) {
	if *f.sourceStatus.Swap(&s) != s {
		f.reported.Set()
	}
}

// shareStatus lets the other nodes answer for the source.
func (f *feed) shareStatus(ctx context.Context, node string) {
	for {
		_ = persist.Do(ctx, f.log, "store the source's state", func() error { // it fails only with ctx
			s := f.sourceStatus.Load()
			return f.db.Write(ctx, func(tx *sqlstore.Tx) error {
				return tx.ReportSource(sqlstore.Source{Node: node, State: string(s.State), Server: s.Server, Error: s.Error})
			})
		})
		if !persist.Sleep(ctx, pollEvery/4) {
			return
		}
		select {
		case <-f.reported:
		case <-ctx.Done():
			return
		}
	}
}

// parcel is what a message of the classify handler stands for.
type parcel struct {
	feed    *feed
	batches []Batch
	done    chan error
}

type parcelKey struct{}

func (f *feed) Emit(ctx context.Context, batches ...Batch) error {
	if err := errors.Join(ctx.Err(), f.crew.ctx.Err()); err != nil || len(batches) == 0 {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(f.crew.ctx, cancel)()
	p := &parcel{feed: f, batches: batches, done: make(chan error, 1)}
	select {
	case f.inbox.messages <- message.NewMessageWithContext(context.WithValue(ctx, parcelKey{}, p), "", nil):
	case <-ctx.Done():
		return ctx.Err()
	}
	var err error
	select {
	case err = <-p.done:
	case <-ctx.Done():
		select {
		case err = <-p.done:
		case <-time.After(lastWords): // a classifier that ignores its context must not block a stop
			err = ctx.Err()
		}
	}
	if errors.Is(err, sqlstore.ErrSuperseded) {
		f.crew.cancel()
	}
	return err
}

// inbox is the subscriber of the classify handler.
type inbox struct {
	stop     context.Context
	messages chan *message.Message
}

func (i inbox) Subscribe(context.Context, string) (<-chan *message.Message, error) {
	out := make(chan *message.Message)
	go func() { // the router waits for this goroutine, through the channel it closes
		defer close(out)
		for {
			select {
			case msg := <-i.messages:
				out <- msg
			case <-i.stop.Done():
				return
			}
		}
	}()
	return out, nil
}

func (inbox) Close() error { return nil }
