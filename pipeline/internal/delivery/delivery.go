// Package delivery makes the attempts: it turns due deliveries into messages for
// the deliver handler, and commits their outcomes in groups.
//
// Work is leased a subscription at a time. Each leased subscription has a lane
// with its own reads, limits and timer, so that nothing one endpoint does can
// delay another, and so that order, concurrency and rate hold across nodes
// without a write for each attempt.
package delivery

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/alert"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/relay"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/tracing"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// Tx is what delivery needs of the database.
type Tx interface {
	alert.Raiser
	Era() int64
	PendingJobs(subscription, after int64, limit int) ([]model.Job, error)
	OldestJob(subscription int64) ([]model.Job, error)
	Retries(subscription int64, limit int) ([]model.Retry, error)
	Jobs(ids []int64) ([]model.Job, error)
	SubscriptionsGiven(after, upTo int64) ([]int64, error)
	SubscriptionsWaiting(deleted bool) ([]int64, error)
	StoreOutcomes(outcomes []*model.Outcome, doubt bool) (model.Recorded, error)
	DisableIfDead(subscription int64, limit int, reason string) (bool, error)
}

// Config sets up a [Dispatcher].
type Config struct {
	DB       persist.DB[Tx]
	Registry *registry.Registry
	Alerts   *alert.Alerts
	// Policy is for subscriptions that have no schedule, nor a format with one.
	Policy     retry.Policy
	Middleware []message.HandlerMiddleware
	Tracer     tracing.Tracer
	Observers  *model.Observers
	Log        *slog.Logger
}

const (
	// concurrentReads leaves connections for the other duties.
	concurrentReads = 2
	// rescanEvery is a safety net under the lanes' own bookkeeping.
	rescanEvery = 30 * time.Second
)

// Dispatcher holds the lanes, and is the subscriber of the deliver handler. A
// message's UUID is its delivery's id, by which the handler finds the attempt.
type Dispatcher struct {
	Config
	handlers *relay.Router
	crew     *persist.Crew

	out      chan *message.Message
	reads    chan struct{}
	finished persist.Signal // there are outcomes
	urgent   persist.Signal // and a lane waits for their commit
	quiet    persist.Signal // nothing is in flight or uncommitted
	readers  sync.WaitGroup
	// flying holds the tasks in flight, by their messages' UUIDs.
	flying sync.Map

	// mu guards these, and everything in the lanes.
	mu    sync.Mutex
	lanes map[int64]*lane
	// announced is the last delivery whose lane has been told of it.
	announced position
	inFlight  int
	unsettled int
	outcomes  []*task
	lastGroup int
	stalled   bool // outcomes cannot be committed
	stopping  bool
	closed    bool
	trouble   persist.Trouble
}

// New returns a dispatcher without lanes.
func New(c Config) *Dispatcher {
	return &Dispatcher{
		Config: c, handlers: relay.NewRouter(),
		out: make(chan *message.Message, 256), reads: make(chan struct{}, concurrentReads),
		finished: persist.NewSignal(), urgent: persist.NewSignal(), quiet: persist.NewSignal(),
		lanes: map[int64]*lane{}, trouble: persist.Trouble{Log: c.Log, Doing: "read due deliveries"},
	}
}

// Start runs the handler, and the recording of outcomes.
func (d *Dispatcher) Start(ctx context.Context) error {
	d.handlers.AddConsumerHandler("deliver", "deliveries", d, d.deliver).AddMiddleware(append([]message.HandlerMiddleware{d.attempt}, d.Middleware...)...)
	if err := d.handlers.Start(ctx); err != nil {
		return err
	}
	d.crew = persist.NewCrew(context.WithoutCancel(ctx))
	d.crew.Go(d.record, func(ctx context.Context) {
		for persist.Sleep(ctx, rescanEvery) {
			d.Rescan(ctx)
		}
	})
	return nil
}

// Stop is for after [Dispatcher.Drain] and the end of every lease.
func (d *Dispatcher) Stop(context.Context) error {
	err := errors.Join(d.Close(), d.handlers.Stop())
	d.crew.Stop()
	d.readers.Wait()
	return err
}

// Subscribe implements [message.Subscriber].
func (d *Dispatcher) Subscribe(context.Context, string) (<-chan *message.Message, error) {
	return d.out, nil
}

// Close implements [message.Subscriber].
func (d *Dispatcher) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.closed {
		d.stopping, d.closed = true, true
		for _, l := range d.lanes {
			l.stopTimer()
		}
		close(d.out)
	}
	return nil
}
