package pipeline

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/dispatch"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// TestSubscription needs [ScopeWebhooksWrite]. It sends a sample event once,
// now, and returns the delivery; a failed attempt is not an error. The type is
// any of the catalog, or "webhook.test"; empty means the subscription's first.
// The payload has "test": true, and the event is not in the log.
func (c *Client) TestSubscription(ctx context.Context, id, eventType string) (detail DeliveryDetail, _ error) {
	if err := c.need(ScopeWebhooksWrite); err != nil {
		return detail, err
	}
	if err := c.p.unlockSecrets(ctx); err != nil {
		return detail, err
	}
	var s *subscription
	var job sqlstore.Job
	var trial sqlstore.Trial
	err := c.p.db.Write(ctx, func(tx *sqlstore.Tx) (err error) {
		if s, err = c.testable(tx, id); err != nil {
			return err
		}
		source, err := tx.Source()
		if err != nil {
			return err
		}
		if trial, err = tx.ReserveTrial(s.Seq); err != nil {
			return err
		}
		sample, err := c.p.sample(s, eventType, trial.ID, source.Network)
		job = sqlstore.Job{ID: trial.ID, Stamp: trial.Stamp, Event: sqlstore.Event(sample)}
		return err
	})
	if err != nil {
		return detail, err
	}
	a := c.p.newAttempt(s, dispatch.PublicID(job.ID), &job)
	a.verdict.Err = catchPanic(func() error { return a.call(ctx) })

	// It has been sent, so it is recorded even if the caller has left.
	return sqlstore.Change(context.WithoutCancel(ctx), c.p.db, func(tx *sqlstore.Tx) (DeliveryDetail, error) {
		if err := tx.StoreTrial(trial, s.Subscription, job.Event, a.record(c.p.db.Now())); err != nil {
			return DeliveryDetail{}, err
		}
		return c.detail(tx, a.delivery.ID)
	})
}

func (c *Client) testable(tx *sqlstore.Tx, id string) (*subscription, error) {
	row, err := c.own(tx.SubscriptionRef, id)
	if err != nil {
		return nil, err
	}
	s, err := c.p.load(row)
	switch {
	case err != nil:
		return nil, err
	case strings.HasPrefix(s.settings.Sink, handlerPrefix):
		return nil, conflict("%s is a handler in the host's code, which trusts that its events matched, so it is sent no samples", id)
	case s.sink == nil:
		return nil, conflict("this process has no sink %q", s.settings.Sink)
	}
	return s, c.mayUse(s.settings.Sink)
}

// sample returns a test event whose id is made unique by n.
func (p *Pipeline) sample(s *subscription, eventType string, n int64, network string) (Event, error) {
	name := strings.ToLower(strings.TrimSpace(eventType))
	if name == "" {
		known := slices.DeleteFunc(p.catalog.wildcards.expand(s.settings.Types), func(name string) bool { return p.catalog.byName[name] == nil })
		name = append(known, testType)[0]
	}
	e := Event{ID: "evt_test", Type: name}
	if entry := p.catalog.byName[name]; entry != nil {
		e.Payload = entry.Sample
		if sampler, ok := entry.classifier.(Sampler); ok {
			e = sampler.Sample(name)
		}
		entry.deriveEntity(&e, topLevel(e.Payload))
	} else if name != testType {
		return e, p.catalog.unknown("event_type", eventType)
	}
	e.ID, e.Time = fmt.Sprintf("%s:%d", e.ID, n), p.db.Now().Truncate(time.Second)
	if e.LedgerIndex == 0 {
		e.Tenant = s.Tenant
	}
	if e.Network != "" && network != "" {
		e.Network = network
	}
	if name == testType {
		e.EntityType, e.EntityID = "webhook", s.ID
	}

	var payload bytes.Buffer
	if len(topLevel(e.Payload)) == 0 || json.Compact(&payload, e.Payload) != nil {
		e.Payload = []byte(`{"test":true}`)
	} else if e.Payload = payload.Bytes(); string(topLevel(e.Payload)["test"]) != "true" {
		e.Payload = append(e.Payload[:len(e.Payload)-1], `,"test":true}`...)
	}
	return e, nil
}
