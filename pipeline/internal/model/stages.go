package model

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

// Record has the fields of pipeline.Record.
type Record struct {
	ID          string
	LedgerIndex uint64
	Time        time.Time
	Network     string
	Data        []byte
	Decoded     any
}

// Checkpoint has the fields of pipeline.Checkpoint.
type Checkpoint struct {
	LedgerIndex uint64
	Hash        string
}

// Batch is a pipeline.Batch, with its time and ledger index filled in.
type Batch struct {
	Records           []Record
	Checkpoint        Checkpoint
	Time              time.Time
	LedgerIndex       uint64
	Whole, SharesTime bool
	Verified          string
	Prove             func(record int) ([][]byte, error)
	Notes             map[string][]byte
	Missed            []uint64
}

// Verifications lists how closely a ledger can be checked, from the weakest.
var Verifications = []string{"", "none", "hashes", "quorum"}

// SourceStatus is a source's report on itself.
type SourceStatus struct{ State, Server, Error string }

// Feed is the engine as a source sees it.
type Feed interface {
	Emit(ctx context.Context, batches []Batch) error
	Report(SourceStatus)
	Note(ctx context.Context, key string) ([]byte, error)
}

// History is a range of old ledgers, and how to read it.
type History struct {
	First, Last uint64
	Accounts    []string
	Verify      string
}

// MaxFollowed is the most accounts that a source is asked to follow.
const MaxFollowed = 1000

// Reader is the source. Each function is nil if the source cannot do that, so
// the zero value is no source.
type Reader struct {
	Network string
	Read    func(ctx context.Context, after Checkpoint, feed Feed) error
	// ReadHistory heeds only First and Last unless Selective is set.
	ReadHistory func(ctx context.Context, h History, emit func(Batch) error) error
	Selective   bool
	// ReadAccounts is used if Following is set.
	ReadAccounts func(ctx context.Context, accounts []string, after Checkpoint, feed Feed) error
	Following    bool
	MayMiss      func(eventType string, role route.Role) string
}

// Classifier is a classifier. ParseAccount and Sample may be nil.
type Classifier struct {
	Types []EventType
	// Classify appends the events that it finds.
	Classify     func(ctx context.Context, r Record, found []Facts) ([]Facts, error)
	ParseAccount func(text string) (route.Account, error)
	Sample       func(eventType string) Facts
}

// Filter decides whether a subscription gets an event.
type Filter func(e *Facts, subscriptionID string) (bool, error)

// Filters is the filter language. Either function may be nil.
type Filters struct {
	Compile func(expression string) (Filter, error)
	Check   func(expression string, types []EventType) []string
}

// Endpoint has the fields of pipeline.Endpoint.
type Endpoint struct {
	URL            string
	Format         string
	Secret         string
	PreviousSecret string
	Headers        map[string]string
}

// Request is a delivery as a sink is given it.
type Request struct {
	ID, SubscriptionID, Tenant string
	Event                      *Facts
	Attempt, ScheduleAttempt   int
	RoutedAt, StartedAt        time.Time
	Endpoint                   Endpoint
	FirstURL                   string
}

// Receipt has the fields of pipeline.Receipt.
type Receipt struct {
	Status int
	Body   []byte
}

// Sink is a sink. All but Deliver may be nil; Prepare, Defaults and Body are set
// if its subscriptions have endpoints.
type Sink struct {
	Deliver     func(ctx context.Context, r *Request) (Receipt, error)
	Prepare     func(ctx context.Context, e Endpoint) (Endpoint, error)
	Defaults    func(format string) (time.Duration, retry.Schedule)
	Body        func(r *Request) ([]byte, error)
	Headers     func(r *Request) map[string]string
	KeyedByTime func(format string) bool
	Start       func(context.Context) error
	Close       func() error
}

// Sinks is the sinks by name.
type Sinks map[string]*Sink

// Hooks is one observer. Any of them may be nil.
type Hooks struct {
	EventRouted          func(*Facts)
	AttemptMade          func(r *Request, sink string, a Attempt, became Status)
	FilterFailed         func(subscriptionID string, err error)
	SubscriptionDisabled func(subscriptionID string)
}

// Observers is a list of hooks that can grow while it is read.
type Observers struct {
	mu      sync.Mutex
	current atomic.Pointer[[]Hooks]
}

// Add adds an observer.
func (o *Observers) Add(h Hooks) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.current.Store(new(append(slices.Clone(o.List()), h)))
}

// List returns the observers.
func (o *Observers) List() []Hooks {
	if hooks := o.current.Load(); hooks != nil {
		return *hooks
	}
	return nil
}

// CatchPanic turns a stage's panic into an error.
func CatchPanic(fn func() error) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("panic: %v", v)
		}
	}()
	return fn()
}
