// Package intake reads the source while this node leads, classifies what it
// emits, and sees each batch through routing before it takes the next.
package intake

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/alert"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/relay"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/routing"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/tracing"
)

// Tx is what intake needs of the database.
type Tx interface {
	alert.Raiser
	Source() (model.Source, error)
	SourceIsLed() (bool, error)
	ReportSource(model.Source) error
	Note(key string) ([]byte, error)
	HasQueuedLedgers() (bool, error)
}

// Leadership decides which node reads.
type Leadership interface {
	// Lead waits until it is this one's turn, or ctx ends. The turn lasts until its
	// context ends or it is released. The node is empty if there are no others.
	Lead(ctx context.Context) (turn context.Context, node string, release func(), _ error)
}

// Config sets up an [Intake].
type Config struct {
	DB         persist.DB[Tx]
	Source     model.Reader
	Leadership Leadership
	Catalog    *catalog.Catalog
	Registry   *registry.Registry
	Alerts     *alert.Alerts
	// Parcels is routing's topic.
	Parcels *relay.Topic[*routing.Parcel]
	// Fail is told when the source has failed for good.
	Fail       func(error)
	Middleware []message.HandlerMiddleware
	Tracer     tracing.Tracer
	Log        *slog.Logger
}

// Intake is the duty.
type Intake struct {
	Config
	batches  *relay.Topic[*routing.Parcel]
	handlers *relay.Router
	crew     *persist.Crew

	// status is nil unless this node leads.
	status atomic.Pointer[model.SourceStatus]
	// ended says that the source has nothing more to read.
	ended atomic.Bool
	// changed is set when the checkpoint or the subscriptions may have been changed.
	changed persist.Signal
	moves   atomic.Int64
	parcels atomic.Int64
	// began is the first ledger that any node is known to have read.
	began     atomic.Uint64
	suggested sync.Once
}

// New returns the duty.
func New(c Config) *Intake {
	return &Intake{Config: c, batches: relay.NewTopic[*routing.Parcel](), handlers: relay.NewRouter(), changed: persist.NewSignal()}
}

// CheckNetwork refuses a database that holds another network's events.
func (i *Intake) CheckNetwork(ctx context.Context) error {
	stored, err := persist.Get(ctx, i.DB, Tx.Source)
	if err != nil {
		return fmt.Errorf("read the checkpoint: %w", err)
	}
	return stored.CheckNetwork(i.Source.Network)
}

// CheckSubscriptions refuses to follow accounts for a subscription that names none.
func (i *Intake) CheckSubscriptions(context.Context) error {
	if id := i.Registry.Needs().Everyone; i.Source.Following && id != "" {
		return fmt.Errorf("the source follows accounts, but the webhook %s wants the ledger events of every account: "+
			"give it accounts or delete it, or follow ledgers (--follow ledgers)", id)
	}
	return nil
}

// Start runs the classify handler, and reads whenever this node leads.
func (i *Intake) Start(ctx context.Context) error {
	i.batches.Handle(i.handlers, "classify", i.Parcels.Send, i.Middleware, i.classify)
	if err := i.handlers.Start(ctx); err != nil {
		return err
	}
	if i.crew = persist.NewCrew(context.WithoutCancel(ctx)); i.Source.Read != nil {
		i.crew.Go(i.run)
	}
	return nil
}

// Stop reads no more, and lets another node lead.
func (i *Intake) Stop(context.Context) error {
	i.crew.Stop()
	return i.handlers.Stop()
}

// Notice is told of each pulse, once the registry has caught up with it.
func (i *Intake) Notice(p model.Pulse) {
	i.moves.Store(p.SourceMoves)
	i.began.CompareAndSwap(0, p.FirstLedger)
	i.changed.Set()
}

func (i *Intake) run(ctx context.Context) {
	for !i.ended.Load() {
		turn, node, release, err := i.Leadership.Lead(ctx)
		if err != nil {
			return
		}
		i.status.Store(&model.SourceStatus{State: "connecting"})
		// Each reading starts from the stored checkpoint.
		for err == nil && turn.Err() == nil && !i.ended.Load() {
			err = i.read(turn, node)
		}
		i.status.Store(nil)
		if release(); err != nil {
			i.Fail(err)
			return
		}
	}
}

// HasSource reports whether old ledgers are this node's to read: they go where
// they can yield to the live reader.
func (i *Intake) HasSource() bool { return i.status.Load() != nil || i.ended.Load() }

// State returns the source's row, with its status as every node would give it.
func (i *Intake) State(ctx context.Context) (model.Source, error) {
	return persist.Get(ctx, i.DB, func(tx Tx) (model.Source, error) {
		row, err := tx.Source()
		if err != nil {
			return row, err
		}
		led, err := tx.SourceIsLed()
		switch own := i.status.Load(); {
		case own != nil:
			row.Status = *own
		case led:
			row.Status.State = cmp.Or(row.Status.State, "connecting")
		case i.ended.Load():
			row.Status = model.SourceStatus{State: "finished"}
		case i.Source.Read == nil:
			row.Status = model.SourceStatus{State: "none"}
		default:
			row.Status = model.SourceStatus{State: "standby"}
		}
		row.Network = cmp.Or(row.Network, i.Source.Network)
		return row, err
	})
}
