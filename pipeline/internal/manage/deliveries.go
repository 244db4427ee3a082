package manage

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
)

// bulkStep is how many deliveries one transaction changes, so that a large
// backlog does not keep the database from live work.
const bulkStep = 1000

type deliveryTx interface {
	Deliveries(q model.DeliveryQuery, limit int) ([]model.Delivery, error)
	Delivery(tenant string, id int64) (model.Delivery, error)
	Attempts(model.Delivery) ([]model.Attempt, error)
	Requeue(model.Delivery) (was model.Status, _ error)
	RequeueAll(s model.Subscription, status model.Status, from, before int64, limit int) (requeued int, next int64, _ error)
	SubscriptionsInTrouble(tenant string) ([]string, error)
	ReserveTrial(to model.Recipient) (model.Job, error)
	StoreTrial(trial *model.Job, subscriptionID string, a model.Attempt) error
	Tallies(tenant string, subscription int64, span time.Duration, from time.Time) ([]model.Tally, error)
}

// Deliveries lists a tenant's, or those of one of its subscriptions.
func (m *Service) Deliveries(ctx context.Context, q model.DeliveryQuery, subscriptionID string, limit int) ([]model.Delivery, error) {
	if err := m.indexFor(ctx, q.Clues); err != nil {
		return nil, err
	}
	return persist.Get(ctx, m.DB, func(tx Tx) (_ []model.Delivery, err error) {
		if q.Subscription, err = model.OptionalSeq(tx.SubscriptionRef, q.Tenant, subscriptionID); err != nil {
			return nil, err
		}
		return tx.Deliveries(q, limit)
	})
}

// Detail is a delivery with its history, and its last request.
type Detail struct {
	model.Delivery
	History []model.Attempt
	// Envelope says that its sink makes no body of its own.
	Envelope bool
	Body     []byte
	Headers  map[string]string
}

func findDelivery(tx Tx, tenant, id string) (model.Delivery, error) {
	d, err := tx.Delivery(tenant, model.ParseDeliveryID(id))
	return d, model.OrNotFound(err, "delivery_not_found", "delivery", id)
}

// Delivery returns one of a tenant's.
func (m *Service) Delivery(ctx context.Context, tenant, id string) (Detail, error) {
	return persist.Get(ctx, m.DB, func(tx Tx) (Detail, error) { return m.detail(tx, tenant, id) })
}

func (m *Service) detail(tx Tx, tenant, id string) (d Detail, err error) {
	if d.Delivery, err = findDelivery(tx, tenant, id); err != nil {
		return d, err
	}
	if d.History, err = tx.Attempts(d.Delivery); err != nil {
		return d, err
	}
	row, err := tx.SubscriptionRef(d.SubscriptionID)
	if err != nil {
		return d, err
	}
	first, last := row.Target, model.Attempt{}
	if len(d.History) > 0 {
		first, last = d.History[0].Target, d.History[len(d.History)-1]
	}
	sink := m.Sinks[row.Settings.Sink]
	if sink == nil || sink.Body == nil {
		sink = m.Sinks[model.DefaultSink] // it may have moved to another sink since
	}
	if d.Envelope = sink == nil || sink.Body == nil || first.URL == ""; d.Envelope {
		return d, nil
	}
	request := &model.Request{
		ID: id, SubscriptionID: d.SubscriptionID, Tenant: tenant, Event: &d.Event.Facts, RoutedAt: time.UnixMilli(d.Stamp).UTC(),
		Endpoint: model.Endpoint{URL: first.URL, Format: first.Format}, FirstURL: first.URL,
	}
	d.Body, _ = sink.Body(request) // one that cannot be made has failed the delivery, with the same error
	if request.ScheduleAttempt = max(d.Failures, 1); d.Status == model.Delivered {
		request.ScheduleAttempt = d.Failures + 1
	}
	if sink.Headers != nil && len(d.History) > 0 {
		request.Attempt, request.StartedAt, request.Endpoint.Headers = last.Number, last.StartedAt, row.Settings.HiddenHeaders()
		d.Headers = sink.Headers(request)
	}
	return d, nil
}

// Retry makes a failed or retrying delivery pending.
func (m *Service) Retry(ctx context.Context, tenant, id string) error {
	return m.DB.Write(ctx, func(tx Tx) error {
		if _, err := tx.Lock(); err != nil {
			return err
		}
		d, err := findDelivery(tx, tenant, id)
		if err != nil {
			return err
		}
		s, err := tx.SubscriptionRef(d.SubscriptionID)
		if err != nil {
			return err
		} else if s.Deleted {
			return model.Conflict("the webhook of %s has been deleted", id)
		}
		was, err := tx.Requeue(d)
		if err == nil && was == model.Delivered {
			return model.Conflict("%s has been delivered; to send its event again, replay it", id)
		}
		m.warnIfHeld(ctx, s)
		return err
	})
}

func (m *Service) warnIfHeld(ctx context.Context, s model.Subscription) {
	if !s.Active {
		model.Warn(model.OrLogWarnings(ctx, m.Log), "webhook_id", "%s is not active, so its deliveries wait until it is", s.ID)
	}
}

// RetryAll retries the deliveries that have one of the statuses, but no tests,
// and returns how many it has, even with an error.
func (m *Service) RetryAll(ctx context.Context, tenant, subscriptionID string, statuses []model.Status, since, until time.Time) (retried int, _ error) {
	ids, err := persist.Get(ctx, m.DB, func(tx Tx) ([]string, error) {
		if subscriptionID == "" {
			return tx.SubscriptionsInTrouble(tenant)
		}
		_, err := model.Own(tx.SubscriptionRef, tenant, subscriptionID)
		return []string{subscriptionID}, err
	})
	for _, id := range ids {
		for _, status := range statuses {
			// Walking up the ids retries each once, however soon it fails again.
			from, before := model.IDRange(since, until)
			for more := true; more && err == nil; more = from != 0 {
				var s model.Subscription
				var n int
				err = m.DB.Write(ctx, func(tx Tx) (err error) {
					if _, err := tx.Lock(); err != nil {
						return err
					}
					if s, err = tx.SubscriptionRef(id); err != nil || s.Deleted {
						from = 0
						return err
					}
					n, from, err = tx.RequeueAll(s, status, from, before, bulkStep)
					return err
				})
				if err == nil && n > 0 {
					retried += n
					m.warnIfHeld(ctx, s)
				}
			}
		}
	}
	return retried, err
}

// Tallies returns the counts of a tenant's deliveries, or of one subscription's.
func (m *Service) Tallies(ctx context.Context, tenant, subscriptionID string, period, span time.Duration) ([]model.Tally, error) {
	return persist.Get(ctx, m.DB, func(tx Tx) ([]model.Tally, error) {
		seq, err := model.OptionalSeq(tx.SubscriptionRef, tenant, subscriptionID)
		if err != nil {
			return nil, err
		}
		return tx.Tallies(tenant, seq, span, m.DB.Now().Add(-period).Truncate(span))
	})
}

// Test sends a subscription a sample event once, now.
func (m *Service) Test(ctx context.Context, who Caller, id, eventType string) (Detail, error) {
	var s *registry.Subscription
	job, err := persist.Change(ctx, m.DB, func(tx Tx) (job model.Job, err error) {
		if s, err = m.testable(tx, who, id); err != nil {
			return job, err
		}
		source, err := tx.Source()
		if err != nil {
			return job, err
		}
		if job, err = tx.ReserveTrial(model.Recipient{Subscription: s.Seq, Keyed: s.Keyed()}); err != nil {
			return job, err
		}
		job.Event = &model.Event{}
		job.Event.Facts, err = m.Catalog.Sample(&s.Subscription, eventType, job.ID, cmp.Or(source.Network, m.Source.Network), m.DB.Now().UTC())
		return job, err
	})
	if err != nil {
		return Detail{}, err
	}
	attempt := m.Lanes.Try(ctx, s, &job)
	// It has been sent, so it is recorded even if the caller has left.
	return persist.Change(context.WithoutCancel(ctx), m.DB, func(tx Tx) (Detail, error) {
		if err := tx.StoreTrial(&job, id, attempt); err != nil {
			return Detail{}, err
		}
		return m.detail(tx, who.Tenant, model.DeliveryID(job.ID))
	})
}

func (m *Service) testable(tx Tx, who Caller, id string) (*registry.Subscription, error) {
	row, err := model.Own(tx.SubscriptionRef, who.Tenant, id)
	if err != nil {
		return nil, err
	}
	opener, err := m.Keeper.Opener(tx)
	if err != nil {
		return nil, err
	}
	switch s, damage := m.Registry.Open(row, opener); {
	case strings.HasPrefix(s.Settings.Sink, model.HandlerPrefix):
		return nil, model.Conflict("%s is a handler in the host's code, which trusts that its events matched, so it is sent no samples", id)
	case damage != nil:
		return nil, model.Conflict("%v", damage)
	case s.Sink == nil:
		return nil, model.Conflict("this process has no sink %q", s.Settings.Sink)
	case s.Settings.Sink != model.DefaultSink && !who.Admin:
		return nil, model.Forbidden("a subscription to a named sink needs the scope admin")
	default:
		return s, nil
	}
}
