package delivery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strconv"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/relay"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/tracing"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

const (
	defaultTimeout = 10 * time.Second
	// MaxAnswer is how many bytes of an answer are recorded.
	MaxAnswer = 4096
)

// attempt is one try at a job, under its subscription as that is now. It is the
// retry middleware's journal.
type attempt struct {
	subscription *registry.Subscription
	request      model.Request
	damaged      bool
	timeout      time.Duration
	policy       retry.Policy

	receipt model.Receipt
	verdict retry.Verdict
}

func (d *Dispatcher) newAttempt(s *registry.Subscription, id string, job *model.Job) *attempt {
	first := job.First
	if job.Attempts == 0 {
		first = s.Target
	}
	a := &attempt{subscription: s, damaged: job.Event.Damaged, policy: d.Policy, request: model.Request{
		ID: id, SubscriptionID: s.ID, Tenant: s.Tenant, Event: &job.Event.Facts, Attempt: job.Attempts + 1, ScheduleAttempt: job.Failures + 1,
		// By the machine's own clock, which is what a receiver compares with its own.
		RoutedAt: time.UnixMilli(job.Stamp).UTC(), StartedAt: time.Now(),
		Endpoint: model.Endpoint{URL: s.Target.URL, Format: first.Format, Secret: s.Opened.Secret, Headers: s.Opened.Headers}, FirstURL: first.URL,
	}}
	if s.Opened.Previous != "" && d.DB.Now().Before(s.Opened.PreviousUntil) {
		a.request.Endpoint.PreviousSecret = s.Opened.Previous
	}
	// The subscription's own, else the format's, else the pipeline's.
	var schedule retry.Schedule
	if s.Sink.Defaults != nil {
		a.timeout, schedule = s.Sink.Defaults(first.Format)
	}
	if a.timeout = cmp.Or(s.Settings.Timeout, a.timeout, defaultTimeout); s.Settings.RetrySchedule != nil {
		a.policy = s.Settings.RetrySchedule
	} else if schedule != nil {
		a.policy = schedule
	}
	return a
}

func (a *attempt) Progress(*message.Message) (retry.Policy, int) {
	return a.policy, a.request.ScheduleAttempt - 1
}

func (a *attempt) Record(_ *message.Message, v retry.Verdict) { a.verdict = v }

// call gives the delivery to its sink.
func (a *attempt) call(ctx context.Context) (err error) {
	if a.damaged {
		return retry.Permanent(errors.New("the stored event is damaged, and was not sent: replay its ledger from a server"))
	}
	own, cancel := context.WithTimeout(ctx, a.timeout)
	defer cancel()
	a.receipt, err = a.subscription.Sink.Deliver(own, &a.request)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		err = fmt.Errorf("timeout after %s: %w", a.timeout, err)
	}
	return err
}

// record is the attempt as it is stored.
func (a *attempt) record() model.Attempt {
	record := model.Attempt{
		Number: a.request.Attempt, Target: a.subscription.Target, StartedAt: a.request.StartedAt, Duration: time.Since(a.request.StartedAt),
		Status: a.receipt.Status, Answer: slices.Clone(a.receipt.Body[:min(len(a.receipt.Body), MaxAnswer)]),
	}
	if a.verdict.Err != nil {
		// Through fmt, which survives an Error method that panics.
		record.Error = cmp.Or(model.Clip(fmt.Sprint(a.verdict.Err)), "the sink gave an error without a message")
	}
	return record
}

// Try makes one attempt at once, outside any lane.
func (d *Dispatcher) Try(ctx context.Context, s *registry.Subscription, job *model.Job) model.Attempt {
	a := d.newAttempt(s, model.DeliveryID(job.ID), job)
	a.verdict.Err = model.CatchPanic(func() error { return a.call(ctx) })
	return a.record()
}

func (d *Dispatcher) taskOf(msg *message.Message) (*task, error) {
	if t, ok := d.flying.Load(msg.UUID); ok {
		return t.(*task), nil
	}
	return nil, fmt.Errorf("no attempt at a delivery %.80q is in flight", msg.UUID)
}

// deliver is the handler. Its error is the sink's.
func (d *Dispatcher) deliver(msg *message.Message) error {
	t, err := d.taskOf(msg)
	if err != nil {
		return err
	}
	a := t.attempt.Load()
	if a == nil {
		return errors.New("a middleware went on with an attempt that had ended")
	}
	return a.call(msg.Context())
}

var errNoVerdict = errors.New("the attempt ended without a result: the sink exited its goroutine, or the retry policy panicked")

// attempt is the outermost middleware. However the layers inside it end, the
// message is acknowledged if the attempt has an outcome, which may be a stored
// retry. It is refused if its lease ended first, and the delivery stays due.
func (d *Dispatcher) attempt(next message.HandlerFunc) message.HandlerFunc {
	next = d.survivePanic(next)
	return func(msg *message.Message) (_ []*message.Message, err error) {
		growStack(0)
		t, err := d.taskOf(msg)
		if err != nil {
			return nil, err
		}
		id := msg.UUID
		a := d.newAttempt(t.plan, id, t.job)
		a.verdict = retry.Verdict{Err: errNoVerdict, Again: true, Wait: time.Minute}
		t.attempt.Store(a)
		endSpan := d.describe(msg, a, t.job.Event.Trace)
		defer func() {
			d.flying.Delete(id)
			t.attempt.Store(nil)
			if endSpan(a.verdict.Err); a.verdict.Err != nil && !t.lane.lease.Holds() {
				t.abort()
				err = context.Canceled
				return
			}
			d.conclude(t, a)
			msg.Ack()
		}()
		_, err = retry.Middleware(a)(next)(msg)
		return nil, err
	}
}

// growStack gives the router's new goroutine the stack that an attempt needs. Left
// to itself, it is copied twice, deep in the sink, where that costs far more.
//
//go:noinline
func growStack(at int) byte {
	var room [5 << 10]byte
	room[at]++
	return room[len(room)-1-at]
}

// describe fills in the metadata, which only a host's middleware reads, and starts the span.
func (d *Dispatcher) describe(msg *message.Message, a *attempt, parent string) (endSpan func(error)) {
	r := &a.request
	if len(d.Middleware) > 0 {
		msg.Payload = slices.Clone(msg.Payload)
		msg.Metadata = message.Metadata{
			"event_id": r.Event.ID, "event_type": r.Event.Type, "webhook_id": r.SubscriptionID, "tenant": r.Tenant,
			"attempt": strconv.Itoa(r.Attempt), relay.CorrelationKey: r.Event.ID,
		}
	}
	if !d.Tracer.On() {
		return func(error) {}
	}
	ctx, endSpan := d.Tracer.Start(tracing.Resume(msg.Context(), parent), "attempt", trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(
		attribute.String("xrnotify.delivery_id", r.ID), attribute.String("xrnotify.webhook_id", r.SubscriptionID), attribute.String("xrnotify.event_id", r.Event.ID),
		attribute.String("xrnotify.event_type", r.Event.Type), attribute.Int("xrnotify.attempt", r.Attempt)))
	msg.SetContext(ctx)
	return endSpan
}

// survivePanic fails only the attempt in which a sink or middleware panics.
func (d *Dispatcher) survivePanic(next message.HandlerFunc) message.HandlerFunc {
	return func(msg *message.Message) (_ []*message.Message, err error) {
		defer func() {
			if v := recover(); v != nil {
				err = fmt.Errorf("panic: %v", v)
				d.Log.Error("a sink panicked", "delivery_id", msg.UUID, "panic", fmt.Sprint(v), "stack", string(debug.Stack()))
			}
		}()
		return next(msg)
	}
}

func (d *Dispatcher) conclude(t *task, a *attempt) {
	lease, record := t.lane.lease, a.record()
	o := model.Outcome{Job: t.job, Subscription: t.plan.Seq, Revision: t.plan.Revision, Era: lease.Era.Number, Node: lease.Node, Attempt: record, Next: model.Delivered}
	o.DecidedAt = d.DB.Now()
	// Rounded up, since it is stored in milliseconds and must not come early.
	after := func(wait time.Duration) time.Time { return time.UnixMilli(o.DecidedAt.Add(wait).UnixMilli() + 1) }
	if a.verdict.Again {
		o.Next, o.DueAt = model.Retrying, after(a.verdict.Wait)
		d.Log.Debug("an attempt failed", "delivery_id", a.request.ID, t.plan.Attr(), "attempt", record.Number, "error", record.Error)
	} else if a.verdict.Err != nil {
		o.Next = model.Failed
		d.Log.Warn("a delivery has failed and will not be retried", "delivery_id", a.request.ID, t.plan.Attr(),
			"event_id", t.job.Event.ID, "attempts", record.Number, "error", record.Error)
	}
	if a.verdict.Err != nil && retry.Delay(a.verdict.Err) > 0 {
		o.HoldUntil = after(min(retry.Delay(a.verdict.Err), MaxHold))
	}
	t.outcome = o
	t.finish()
	for _, h := range d.Observers.List() {
		if h.AttemptMade != nil {
			h.AttemptMade(&a.request, t.plan.Settings.Sink, record, o.Next)
		}
	}
}
