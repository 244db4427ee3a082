package pipeline

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/engine"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// This file gives the engine the host's stages in its own terms.

type stages struct {
	store       Store
	source      Source
	classifiers Classifiers
	router      Router
	sinks       Sinks
	policy      retry.Policy
}

// check checks everything that it can before the database is touched.
func (c *config) check(ctx context.Context) (*engine.Checked, error) {
	c.require(c.store != nil, "the pipeline has no store: add one, such as pipeline.WithStore(sqlite.File(\"events.db\"))")
	c.require(c.source == nil || len(c.classifiers) > 0, "the pipeline has a source but no classifier, so everything it read would be dropped: add pipeline.WithClassifier")
	c.require(!slices.Contains(c.classifiers, nil), "a classifier is nil")
	c.require(c.router != nil, "the router is nil")
	c.require(c.policy != nil, "the retry policy is nil")
	if err := errors.Join(c.faults...); err != nil {
		return nil, err
	}
	c.Open, c.Source, c.Classifiers = c.store.Open, adaptSource(c.source), each(c.classifiers, adaptClassifier)
	c.Router, c.Policy, c.Sinks = adaptedRouter{c.router}, c.policy, model.Sinks{}
	for name, sink := range c.sinks {
		if sink != nil {
			c.Sinks[name] = adaptSink(sink)
		}
	}
	checked, err := c.Check(ctx)
	if fault, ok := errors.AsType[*catalog.Fault](err); ok {
		return nil, (*DeclarationError)(fault)
	}
	return checked, err
}

// each converts a slice, and keeps an empty one nil.
func each[From, To any](items []From, convert func(From) To) (converted []To) {
	converted = slices.Grow(converted, len(items))
	for _, item := range items {
		converted = append(converted, convert(item))
	}
	return converted
}

func adaptSource(source Source) (r model.Reader) {
	if source == nil {
		return r
	}
	r.Read = func(ctx context.Context, after model.Checkpoint, f model.Feed) error {
		return source.Read(ctx, Checkpoint(after), feed{f})
	}
	if s, ok := source.(interface{ Network() string }); ok {
		r.Network = s.Network()
	}
	if s, ok := source.(AccountSource); ok {
		r.Following, r.MayMiss = s.FollowsAccounts(), s.MayMiss
		r.ReadAccounts = func(ctx context.Context, accounts []string, after model.Checkpoint, f model.Feed) error {
			return s.ReadAccounts(ctx, slices.Clone(accounts), Checkpoint(after), feed{f})
		}
	}
	history, selective := source.(HistorySource)
	if s, ok := source.(RangeSource); ok {
		r.Selective = selective
		r.ReadHistory = func(ctx context.Context, h model.History, emit func(model.Batch) error) error {
			convert := func(b Batch) error { return emit(modelBatch(b)) }
			if selective && (len(h.Accounts) > 0 || h.Verify != "") {
				return history.ReadHistory(ctx, History{h.First, h.Last, h.Accounts, Verification(h.Verify)}, convert)
			}
			return s.ReadRange(ctx, h.First, h.Last, convert)
		}
	}
	return r
}

// feed is a [Feed] and a [Notebook].
type feed struct{ model.Feed }

func (f feed) Emit(ctx context.Context, batches ...Batch) error {
	return f.Feed.Emit(ctx, each(batches, modelBatch))
}

func (f feed) Report(s SourceStatus) {
	f.Feed.Report(model.SourceStatus{State: string(s.State), Server: s.Server, Error: s.Error})
}

func modelBatch(b Batch) model.Batch {
	if b.LedgerIndex = cmp.Or(b.LedgerIndex, b.Checkpoint.LedgerIndex); len(b.Records) > 0 {
		b.LedgerIndex, b.Time = cmp.Or(b.LedgerIndex, b.Records[0].LedgerIndex), cmp.Or(b.Time, b.Records[len(b.Records)-1].Time)
	}
	return model.Batch{
		Records: each(b.Records, func(r Record) model.Record { return model.Record(r) }), Checkpoint: model.Checkpoint(b.Checkpoint), Time: b.Time,
		LedgerIndex: b.LedgerIndex, Whole: b.Whole, SharesTime: b.SharesTime, Verified: string(b.Verified), Prove: b.Prove, Notes: b.Notes,
		Missed: b.Missed,
	}
}

func modelType(t EventType) model.EventType { return model.EventType(t) }

func adaptClassifier(c Classifier) model.Classifier {
	adapted := model.Classifier{Types: each(c.Types(), modelType), Classify: func(ctx context.Context, r model.Record, found []model.Facts) ([]model.Facts, error) {
		events, err := c.Classify(ctx, Record(r))
		for _, e := range events {
			found = append(found, model.Facts(e))
		}
		return found, err
	}}
	if parser, ok := c.(AccountParser); ok {
		adapted.ParseAccount = parser.ParseAccount
	}
	if sampler, ok := c.(Sampler); ok {
		adapted.Sample = func(eventType string) model.Facts { return model.Facts(sampler.Sample(eventType)) }
	}
	return adapted
}

type adaptedRouter struct{ Router }

func (r adaptedRouter) Route(e *model.Facts) []string { return r.Router.Route(Event(*e)) }

func adaptFilters(compiler FilterCompiler) (f model.Filters) {
	if compiler == nil {
		return f
	}
	f.Compile = func(expression string) (model.Filter, error) {
		filter, err := compiler.Compile(expression)
		if err != nil || filter == nil {
			return nil, err
		}
		return func(e *model.Facts, subscriptionID string) (bool, error) { return filter(Event(*e), subscriptionID) }, nil
	}
	if checker, ok := compiler.(FilterChecker); ok {
		f.Check = func(expression string, types []model.EventType) []string {
			return checker.Check(expression, each(types, func(t model.EventType) EventType { return EventType(t) }))
		}
	}
	return f
}

func deliveryOf(r *model.Request) Delivery {
	return Delivery{
		ID: r.ID, SubscriptionID: r.SubscriptionID, Tenant: r.Tenant, Event: Event(*r.Event), Attempt: r.Attempt, ScheduleAttempt: r.ScheduleAttempt,
		RoutedAt: r.RoutedAt, StartedAt: r.StartedAt, Endpoint: Endpoint(r.Endpoint), FirstURL: r.FirstURL,
	}
}

func adaptSink(sink Sink) *model.Sink {
	adapted := &model.Sink{Deliver: func(ctx context.Context, r *model.Request) (model.Receipt, error) {
		d := deliveryOf(r)
		d.Event = d.Event.clone() // other deliveries are sent from the same memory
		receipt, err := sink.Deliver(ctx, d)
		return model.Receipt(receipt), err
	}}
	if s, ok := sink.(EndpointSink); ok {
		adapted.Defaults = s.Defaults
		adapted.Body = func(r *model.Request) ([]byte, error) { return s.Body(deliveryOf(r)) }
		adapted.Prepare = func(ctx context.Context, e model.Endpoint) (model.Endpoint, error) {
			prepared, err := s.Prepare(ctx, Endpoint(e))
			return model.Endpoint(prepared), err
		}
	}
	if s, ok := sink.(HeaderSink); ok {
		adapted.Headers = func(r *model.Request) map[string]string { return s.Headers(deliveryOf(r)) }
	}
	if s, ok := sink.(TimeKeyedSink); ok {
		adapted.KeyedByTime = s.KeyedByTime
	}
	if s, ok := sink.(interface{ Start(context.Context) error }); ok {
		adapted.Start = s.Start
	}
	if s, ok := sink.(io.Closer); ok {
		adapted.Close = s.Close
	}
	return adapted
}
