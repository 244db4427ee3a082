package pipeline

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/dispatch"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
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
	sqlstore.Pending: StatusPending, sqlstore.Retrying: StatusRetrying, sqlstore.Delivered: StatusDelivered, sqlstore.Failed: StatusFailed,
}

// DeliveryInfo is a delivery as it is listed.
type DeliveryInfo struct {
	ID             string
	SubscriptionID string
	Event          Event
	Status         DeliveryStatus
	Attempts       int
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

func publicAttempt(a sqlstore.Attempt) Attempt {
	return Attempt{Number: a.Number, URL: a.Target.URL, StartedAt: a.StartedAt, Duration: a.Duration, Receipt: Receipt{a.Status, a.Answer}, Error: a.Error}
}

func publicDelivery(d sqlstore.Delivery) DeliveryInfo {
	info := DeliveryInfo{
		ID: dispatch.PublicID(d.ID), SubscriptionID: d.SubscriptionID, Event: Event(d.Event), Status: deliveryStatuses[d.Status],
		Attempts: d.Attempts, LastError: d.LastError, CreatedAt: sqlstore.StoredAt(d.ID), UpdatedAt: d.UpdatedAt, LastAttemptAt: d.LastAttemptAt,
	}
	if info.UpdatedAt.Before(info.CreatedAt) {
		info.UpdatedAt = info.CreatedAt
	}
	switch {
	case d.Status == sqlstore.Pending:
		info.NextAttemptAt = info.UpdatedAt
	case d.Status == sqlstore.Retrying:
		info.NextAttemptAt = d.DueAt
	case d.Status == sqlstore.Failed && d.Abandoned:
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
	// Since and Until are exclusive bounds on the time of creation.
	Since, Until time.Time
	Paging
}

// idRange returns the ids created between two exclusive times.
func idRange(since, until time.Time) (from, before int64) {
	from, before = 0, newest
	if !since.IsZero() {
		from = sqlstore.FirstID(since.Add(time.Millisecond))
	}
	if !until.IsZero() {
		before = max(sqlstore.FirstID(until.Add(time.Millisecond-1)), 1)
	}
	return from, before
}

// typesOf returns the types that an optional name or wildcard selects.
func (p *Pipeline) typesOf(pattern string) ([]string, error) {
	if pattern == "" {
		return nil, nil
	}
	if pattern == testType {
		return []string{testType}, nil
	}
	patterns, err := p.catalog.normalize("event_type", []string{pattern})
	// The pattern itself keeps a wildcard without types from selecting everything.
	return slices.Compact(append(p.catalog.wildcards.expand(patterns), patterns...)), err
}

// Deliveries needs [ScopeDeliveriesRead].
func (c *Client) Deliveries(ctx context.Context, q DeliveryQuery) (page Page[DeliveryInfo], _ error) {
	if err := c.need(ScopeDeliveriesRead); err != nil {
		return page, err
	}
	pg, err := q.open("deliveries")
	if err != nil {
		return page, err
	}
	query := sqlstore.DeliveryQuery{Tenant: c.who.Tenant, EventID: q.EventID}
	query.From, query.Before = idRange(q.Since, q.Until)
	query.Before = min(query.Before, pg.before.Seq)
	if query.Types, err = c.p.typesOf(q.EventType); err != nil {
		return page, err
	}
	if q.Status != "" {
		status := slices.Index(deliveryStatuses, DeliveryStatus(strings.ToLower(strings.TrimSpace(string(q.Status)))))
		if status < 0 {
			return page, invalid("status", "must be pending, retrying, delivered or failed")
		}
		query.Statuses = []sqlstore.Status{sqlstore.Status(status)}
	}
	rows, err := sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) (_ []sqlstore.Delivery, err error) {
		if query.Subscription, err = c.optionalSubscription(tx, q.SubscriptionID); err != nil {
			return nil, err
		}
		return tx.Deliveries(query, pg.fetch())
	})
	return pageOf(pg, rows, func(d sqlstore.Delivery) (DeliveryInfo, sqlstore.Position) {
		return publicDelivery(d), sqlstore.Position{Seq: d.ID}
	}), err
}

// optionalSubscription returns the seq of a subscription, deleted or not, that
// narrows a query; 0 for none.
func (c *Client) optionalSubscription(tx *sqlstore.Tx, id string) (int64, error) {
	if id == "" {
		return 0, nil
	}
	row, err := c.ever(tx.SubscriptionRef, id)
	return row.Seq, err
}

func (c *Client) delivery(tx *sqlstore.Tx, id string) (d sqlstore.Delivery, _ error) {
	n, err := strconv.ParseInt(strings.TrimPrefix(id, dispatch.IDPrefix), 16, 64)
	if err != nil || dispatch.PublicID(n) != id {
		err = sqlstore.ErrNoRow
	} else {
		d, err = tx.Delivery(c.who.Tenant, n)
	}
	return d, orNotFound(err, "delivery_not_found", "delivery", id)
}

// Delivery needs [ScopeDeliveriesRead].
func (c *Client) Delivery(ctx context.Context, id string) (DeliveryDetail, error) {
	if err := c.need(ScopeDeliveriesRead); err != nil {
		return DeliveryDetail{}, err
	}
	return sqlstore.Get(ctx, c.p.db, func(tx *sqlstore.Tx) (DeliveryDetail, error) { return c.detail(tx, id) })
}

func (c *Client) detail(tx *sqlstore.Tx, id string) (detail DeliveryDetail, _ error) {
	d, err := c.delivery(tx, id)
	if err != nil {
		return detail, err
	}
	attempts, err := tx.Attempts(d)
	if err != nil {
		return detail, err
	}
	row, err := tx.SubscriptionRef(d.SubscriptionID)
	if err != nil {
		return detail, err
	}
	set, err := decodeSettings(row)
	if err != nil {
		return detail, err
	}
	detail.DeliveryInfo = publicDelivery(d)
	for _, a := range attempts {
		detail.History = append(detail.History, publicAttempt(a))
	}
	first := row.Target
	if len(attempts) > 0 {
		first = attempts[0].Target
	}
	sink, ok := c.p.sinks[set.Sink].(EndpointSink)
	if !ok {
		sink, ok = c.p.sinks[DefaultSink].(EndpointSink) // it may have moved to another sink since
	}
	if !ok || first.URL == "" {
		detail.RequestBody = detail.Event.AppendEnvelope(nil, d.SubscriptionID)
		return detail, nil
	}
	// A body that cannot be made has failed the delivery, with the same error.
	detail.RequestBody, _ = sink.Body(Delivery{
		ID: id, SubscriptionID: d.SubscriptionID, Tenant: c.who.Tenant, Event: detail.Event, RoutedAt: time.UnixMilli(d.Stamp).UTC(),
		Endpoint: Endpoint{URL: first.URL, Format: first.Format}, FirstURL: first.URL,
	})
	return detail, nil
}
