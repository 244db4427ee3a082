package pipeline

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"strconv"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/dispatch"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

const (
	defaultTimeout = 10 * time.Second
	// disableAfter failed deliveries in a row switch a subscription off.
	disableAfter = 100
)

// attempt is one pass of a message through the deliver handler.
type attempt struct {
	subscription *subscription
	delivery     Delivery
	timeout      time.Duration
	policy       retry.Policy
	startedAt    time.Time

	receipt Receipt
	verdict retry.Verdict
}

type attemptKey struct{}

func attemptOf(msg *message.Message) *attempt { return msg.Context().Value(attemptKey{}).(*attempt) }

// newAttempt prepares an attempt at a job, under the subscription as it is now.
func (p *Pipeline) newAttempt(s *subscription, id string, job *sqlstore.Job) *attempt {
	first := job.First
	if job.Attempts == 0 {
		first = s.Target
	}
	a := &attempt{subscription: s, startedAt: p.db.Now(), delivery: Delivery{
		ID: id, SubscriptionID: s.ID, Tenant: s.Tenant, Event: Event(job.Event),
		Attempt: job.Attempts + 1, ScheduleAttempt: job.Failures + 1, RoutedAt: time.UnixMilli(job.Stamp).UTC(),
		Endpoint: Endpoint{URL: s.Target.URL, Format: first.Format, Secret: s.secrets.Secret, Headers: s.secrets.Headers},
		FirstURL: first.URL,
	}}
	if a.startedAt.Before(s.secrets.PreviousUntil) {
		a.delivery.Endpoint.PreviousSecret = s.secrets.Previous
	}
	a.timeout, a.policy = p.timing(s, first.Format)
	return a
}

// call gives the delivery to its sink.
func (a *attempt) call(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, a.timeout)
	defer cancel()
	a.receipt, err = a.subscription.sink.Deliver(ctx, a.delivery)
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("timeout after %s: %w", a.timeout, err)
	}
	return err
}

// record is the attempt as it is stored.
func (a *attempt) record(now time.Time) sqlstore.Attempt {
	record := sqlstore.Attempt{
		Number: a.delivery.Attempt, Target: a.subscription.Target, StartedAt: a.startedAt, Duration: max(now.Sub(a.startedAt), 0),
		Status: a.receipt.Status, Answer: slices.Clone(a.receipt.Body[:min(len(a.receipt.Body), MaxReceiptBody)]),
	}
	if a.verdict.Err != nil {
		// Through fmt, which survives an Error method that panics.
		if record.Error = clip(fmt.Sprint(a.verdict.Err)); record.Error == "" {
			record.Error = "the sink gave an error without a message"
		}
	}
	return record
}

// deliver is the deliver handler.
func (r *run) deliver(msg *message.Message) error { return attemptOf(msg).call(msg.Context()) }

// deliveryMiddleware lists the layers around the deliver handler, outermost first.
func (r *run) deliveryMiddleware() []message.HandlerMiddleware {
	layers := []message.HandlerMiddleware{r.settleAttempt, retry.Middleware(journal{}), r.survivePanic}
	if len(r.middleware) > 0 {
		layers = append(append(layers, describeMessage), r.middleware...)
	}
	return layers
}

// settleAttempt sees to it that every attempt ends in a stored outcome, however
// the layers inside it end.
func (r *run) settleAttempt(next message.HandlerFunc) message.HandlerFunc {
	return func(msg *message.Message) ([]*message.Message, error) {
		task := dispatch.TaskOf(msg.Context())
		a := r.newAttempt(task.Plan.Settings.(*subscription), msg.UUID, task.Job)
		a.verdict = retry.Verdict{Err: errNoVerdict, Again: true, Wait: time.Minute}
		defer r.finish(task, a)
		msg.SetContext(context.WithValue(msg.Context(), attemptKey{}, a))
		_, err := next(msg)
		return nil, err
	}
}

var errNoVerdict = errors.New("the attempt ended without a result: the sink exited its goroutine, or the retry policy panicked")

func (r *run) finish(task *dispatch.Task, a *attempt) {
	if a.verdict.Err != nil && task.Interrupted() {
		task.Abort()
		return
	}
	now := r.db.Now()
	record, status := a.record(now), sqlstore.Delivered
	var dueAt time.Time
	if a.verdict.Again {
		// Rounded up, since it is stored in milliseconds and must not come early.
		status, dueAt = sqlstore.Retrying, time.UnixMilli(now.Add(a.verdict.Wait).UnixMilli()+1)
		r.log.Debug("an attempt failed", "delivery_id", a.delivery.ID, "webhook_id", a.subscription.ID, "attempt", record.Number, "error", record.Error)
	} else if a.verdict.Err != nil {
		status = sqlstore.Failed
		r.log.Warn("a delivery has failed and will not be retried", "delivery_id", a.delivery.ID, "webhook_id", a.subscription.ID,
			"event_id", a.delivery.Event.ID, "attempts", record.Number, "error", record.Error)
	}
	task.Finish(record, status, dueAt)
	for _, h := range r.hooks.list() {
		if h.AttemptMade != nil {
			h.AttemptMade(AttemptReport{
				DeliveryID: a.delivery.ID, SubscriptionID: a.subscription.ID, Sink: a.subscription.settings.Sink,
				Event: a.delivery.Event, Attempt: publicAttempt(record), Status: deliveryStatuses[status],
			})
		}
	}
}

// journal is the retry middleware's view of an attempt.
type journal struct{}

func (journal) Progress(msg *message.Message) (retry.Policy, int) {
	a := attemptOf(msg)
	return a.policy, a.delivery.ScheduleAttempt - 1
}

func (journal) Record(msg *message.Message, v retry.Verdict) { attemptOf(msg).verdict = v }

// survivePanic fails only the attempt in which a sink or middleware panics.
func (r *run) survivePanic(next message.HandlerFunc) message.HandlerFunc {
	return func(msg *message.Message) (_ []*message.Message, err error) {
		ctx := msg.Context()
		defer func() {
			msg.SetContext(ctx) // the host's middleware may have replaced it
			if v := recover(); v != nil {
				err = fmt.Errorf("panic: %v", v)
				r.log.Error("a sink panicked", "delivery_id", msg.UUID, "panic", fmt.Sprint(v), "stack", string(debug.Stack()))
			}
		}()
		return next(msg)
	}
}

// describeMessage fills in the metadata, which only a host's middleware reads.
func describeMessage(next message.HandlerFunc) message.HandlerFunc {
	return func(msg *message.Message) ([]*message.Message, error) {
		d := &attemptOf(msg).delivery
		msg.Payload = slices.Clone(msg.Payload)
		msg.Metadata = message.Metadata{
			"event_id": d.Event.ID, "event_type": d.Event.Type, "webhook_id": d.SubscriptionID,
			"tenant": d.Tenant, "attempt": strconv.Itoa(d.Attempt),
		}
		return next(msg)
	}
}

// disableIfDead switches off a subscription whose deliveries keep failing.
func (r *run) disableIfDead(seq, failedInARow int64) {
	if failedInARow < disableAfter {
		return
	}
	s := r.registry.get(seq)
	if s == nil || s.Declared || !s.Active {
		return
	}
	ctx, reason := r.recording.ctx, fmt.Sprintf("%d deliveries in a row have failed", disableAfter)
	disabled, err := sqlstore.Change(ctx, r.db, func(tx *sqlstore.Tx) (bool, error) { return tx.DisableIfDead(seq, disableAfter, reason) })
	if err != nil {
		r.log.Error("cannot switch off a failing webhook; its next failure will try again", "webhook_id", s.ID, "error", err)
	}
	if err != nil || !disabled {
		return
	}
	r.applyChanges(ctx)
	r.log.Error("a webhook was switched off: "+reason+"; mend it, set it active, and replay what it missed", "webhook_id", s.ID, "tenant", s.Tenant)
	for _, h := range r.hooks.list() {
		if h.SubscriptionDisabled != nil {
			h.SubscriptionDisabled(s.ID)
		}
	}
}
