package pipeline

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/manage"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// DeliveryStatus is where a delivery is in its life.
type DeliveryStatus string

// The statuses.
const (
	StatusPending   DeliveryStatus = "pending"
	StatusRetrying  DeliveryStatus = "retrying"
	StatusDelivered DeliveryStatus = "delivered"
	StatusFailed    DeliveryStatus = "failed"
)

var deliveryStatuses = []DeliveryStatus{
	model.Pending: StatusPending, model.Retrying: StatusRetrying, model.Delivered: StatusDelivered, model.Failed: StatusFailed,
}

// DeliveryInfo is a delivery as it is listed.
type DeliveryInfo struct {
	ID                               string
	SubscriptionID, SubscriptionName string
	Event                            Event
	Status                           DeliveryStatus
	Attempts                         int
	// LastError is empty unless the last attempt failed, or the subscription
	// was deleted.
	LastError            string
	CreatedAt, UpdatedAt time.Time
	// LastAttemptAt is zero before the first attempt, and NextAttemptAt once
	// the delivery is delivered or failed.
	LastAttemptAt, NextAttemptAt time.Time
}

// DeliveryDetail is a delivery with its history.
type DeliveryDetail struct {
	DeliveryInfo
	// RequestBody is the exact body that an [EndpointSink] sends, and for other
	// sinks the envelope. It is nil if the format cannot carry the event.
	RequestBody []byte
	// RequestHeaders are those of the last attempt, if there is one and the sink is a [HeaderSink].
	// Secrets and signatures are masked.
	RequestHeaders map[string]string
	// History is oldest first.
	History []Attempt
}

// Attempt is one try at a delivery.
type Attempt struct {
	Number    int
	URL       string
	StartedAt time.Time
	Duration  time.Duration
	// Receipt's body is whatever the other side sent, and need not be text.
	Receipt Receipt
	// Error is empty if the attempt succeeded.
	Error string
}

func attemptOf(a model.Attempt) Attempt {
	return Attempt{Number: a.Number, URL: a.Target.URL, StartedAt: a.StartedAt, Duration: a.Duration, Receipt: Receipt{a.Status, a.Answer}, Error: a.Error}
}

func infoOf(d model.Delivery) DeliveryInfo {
	info := DeliveryInfo{
		ID: model.DeliveryID(d.ID), SubscriptionID: d.SubscriptionID, SubscriptionName: d.SubscriptionName, Event: Event(d.Event.Facts), Status: deliveryStatuses[d.Status],
		Attempts: d.Attempts, LastError: d.LastError, CreatedAt: model.StoredAt(d.ID), UpdatedAt: d.UpdatedAt, LastAttemptAt: d.LastAttemptAt,
	}
	if info.UpdatedAt.Before(info.CreatedAt) {
		info.UpdatedAt = info.CreatedAt
	}
	switch {
	case d.Status == model.Pending:
		info.NextAttemptAt = info.UpdatedAt
	case d.Status == model.Retrying:
		info.NextAttemptAt = d.DueAt
	case d.Status == model.Failed && d.Abandoned:
		info.LastError = "the webhook was deleted"
	}
	return info
}

// DeliveryQuery selects deliveries. Zero fields select everything.
type DeliveryQuery struct {
	SubscriptionID string
	EventID        string
	// EventType is a name or a wildcard.
	EventType string
	Status    DeliveryStatus
	// RecordID, Account and DestinationTag are as in [EventQuery]. With any of
	// them, the list is in the order of the events, newest first.
	RecordID, Account string
	DestinationTag    *uint32
	// Since and Until are exclusive bounds on the time of creation.
	Since, Until time.Time
	Paging
}

// Deliveries needs [ScopeDeliveriesRead].
func (c *Client) Deliveries(ctx context.Context, q DeliveryQuery) (Page[DeliveryInfo], error) {
	query := model.DeliveryQuery{Tenant: c.who.Tenant, EventID: q.EventID}
	name, at := "deliveries", func(d model.Delivery) position { return bySeq(d.ID) }
	if strings.TrimSpace(q.RecordID) != "" || q.Account != "" || q.DestinationTag != nil {
		name, at = "deliveries by event", func(d model.Delivery) position {
			return position{model.Position{At: d.Event.Time.UnixMilli(), Seq: d.EventSeq}, d.ID}
		}
	}
	return list(c.need(ScopeDeliveriesRead), name, q.Paging, infoOf, at, func(before position, limit int) (_ []model.Delivery, err error) {
		if query.From, query.Before = model.IDRange(q.Since, q.Until); before.id == 0 {
			query.Before = min(query.Before, before.Seq)
		} else {
			query.ResumeAt, query.ResumeID = before.Position, before.id
		}
		if query.Types, err = c.e.Catalog.Select(q.EventType); err != nil {
			return nil, err
		}
		if query.Clues, err = c.e.Manage.Clues(ctx, q.RecordID, q.Account, q.DestinationTag); err != nil {
			return nil, err
		}
		if status := slices.Index(deliveryStatuses, model.Plain(q.Status)); status >= 0 {
			query.Statuses = []model.Status{model.Status(status)}
		} else if q.Status != "" {
			return nil, model.Invalid("status", "must be pending, retrying, delivered or failed")
		}
		return c.e.Manage.Deliveries(ctx, query, q.SubscriptionID, limit)
	})
}

func detailOf(d manage.Detail) DeliveryDetail {
	detail := DeliveryDetail{DeliveryInfo: infoOf(d.Delivery), RequestBody: d.Body, RequestHeaders: d.Headers, History: each(d.History, attemptOf)}
	if d.Envelope {
		detail.RequestBody = detail.Event.AppendEnvelope(nil, d.SubscriptionID)
	}
	return detail
}

// Delivery needs [ScopeDeliveriesRead].
func (c *Client) Delivery(ctx context.Context, id string) (DeliveryDetail, error) {
	return do(c.need(ScopeDeliveriesRead), detailOf, func() (manage.Detail, error) { return c.e.Manage.Delivery(ctx, c.who.Tenant, id) })
}

// RetryDelivery needs [ScopeDeliveriesWrite]. It makes a failed or retrying
// delivery pending, with a fresh schedule and its history kept. A delivered one
// is an [ErrConflict]: replay its event instead.
func (c *Client) RetryDelivery(ctx context.Context, id string) error {
	if err := c.need(ScopeDeliveriesWrite); err != nil {
		return err
	}
	return c.e.Manage.Retry(ctx, c.who.Tenant, id)
}

// RetryQuery selects failed deliveries. Zero fields select everything.
type RetryQuery struct {
	SubscriptionID string
	// Since and Until are exclusive bounds on the time of creation.
	Since, Until time.Time
	// IncludeRetrying adds the deliveries that are waiting for their next attempt.
	IncludeRetrying bool
}

// RetryFailed needs [ScopeDeliveriesWrite]. It retries each delivery that the query
// selects, but for tests, and returns how many it has, even with an error.
func (c *Client) RetryFailed(ctx context.Context, q RetryQuery) (retried int, _ error) {
	if err := c.need(ScopeDeliveriesWrite); err != nil {
		return 0, err
	}
	statuses := []model.Status{model.Failed}
	if q.IncludeRetrying { // first, or they would include the failed ones that have failed again
		statuses = []model.Status{model.Retrying, model.Failed}
	}
	return c.e.Manage.RetryAll(ctx, c.who.Tenant, q.SubscriptionID, statuses, q.Since, q.Until)
}
