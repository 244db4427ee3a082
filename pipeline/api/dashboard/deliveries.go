package dashboard

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/dashboard/internal/readable"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
)

type deliveryRow struct {
	pipeline.DeliveryInfo
	Webhook webhookRef
}

// webhookRef names the webhook of a delivery or a replay.
type webhookRef struct {
	ID, Name, Label string
	// Visible is false once it is deleted, and without the scope to read it.
	Visible, Deleted, Paused bool
}

func (v *visit) webhookRef(id, name string) (webhookRef, error) {
	s, err := v.client.Subscription(v.ctx, id)
	if deleted := errors.Is(err, pipeline.ErrNotFound); deleted || errors.Is(err, pipeline.ErrForbidden) {
		return webhookRef{ID: id, Name: name, Label: cmp.Or(readable.Clip(name, 60), readable.Short(id)), Deleted: deleted}, nil
	}
	return webhookRef{ID: id, Label: label(s), Visible: true, Paused: s.Paused}, err
}

func (v *visit) deliveryRows(q pipeline.DeliveryQuery) (rows pipeline.Page[deliveryRow], _ error) {
	list, err := v.client.Deliveries(v.ctx, q)
	if err != nil {
		return rows, err
	}
	refs := map[string]webhookRef{}
	for _, d := range list.Items {
		if _, known := refs[d.SubscriptionID]; !known {
			if refs[d.SubscriptionID], err = v.webhookRef(d.SubscriptionID, d.SubscriptionName); err != nil {
				return rows, err
			}
		}
		rows.Items = append(rows.Items, deliveryRow{d, refs[d.SubscriptionID]})
	}
	rows.Next = list.Next
	return rows, nil
}

func (v *visit) latestDeliveries(q pipeline.DeliveryQuery, n int) ([]deliveryRow, error) {
	q.Limit = n
	rows, err := v.deliveryRows(q)
	return rows.Items, err
}

type deliveriesPage struct {
	listing[deliveryRow]
	Statuses []string
	Webhooks []webhookRef
	Catalog  []pipeline.CatalogEntry
	// CanRetryAll is true when a bulk retry has every filter of the list.
	CanRetryAll bool
}

func (v *visit) deliveries() (err error) {
	f := v.queried()
	q := pipeline.DeliveryQuery{
		SubscriptionID: f.text("webhook_id"), EventID: f.text("event_id"), EventType: f.text("event_type"),
		Status: pipeline.DeliveryStatus(f.text("status")), Paging: v.paging(),
		RecordID: f.text("tx_hash"), Account: f.text("account"), DestinationTag: f.tag("destination_tag"),
	}
	q.Since, q.Until = f.period()
	p := deliveriesPage{Statuses: []string{"pending", "retrying", "delivered", "failed"}, Catalog: v.d.pipeline.Catalog()}
	if p.Webhooks, err = v.webhookChoices(q.SubscriptionID); err != nil {
		return err
	}
	if err = f.err(); err == nil {
		var rows pipeline.Page[deliveryRow]
		rows, err = v.deliveryRows(q)
		doubt.Hash(v.ctx, q.RecordID, len(rows.Items))
		p.listing = listingOf(v, rows)
	}
	p.CanRetryAll = v.who.Can(pipeline.ScopeDeliveriesWrite) && len(p.Items) > 0 && (q.Status == pipeline.StatusFailed || q.Status == pipeline.StatusRetrying) &&
		q.EventID+q.EventType+q.RecordID+q.Account == "" && q.DestinationTag == nil
	return v.showForm(page{name: "deliveries", Title: "Deliveries", Section: "deliveries", Form: f, Data: p}, err)
}

// webhookChoices returns the newest webhooks, and the chosen one in any case.
func (v *visit) webhookChoices(chosen string) (refs []webhookRef, _ error) {
	list, err := v.client.Subscriptions(v.ctx, pipeline.SubscriptionQuery{Paging: pipeline.Paging{Limit: 100}})
	if err != nil && !errors.Is(err, pipeline.ErrForbidden) {
		return nil, err
	}
	for _, s := range list.Items {
		refs = append(refs, webhookRef{ID: s.ID, Label: label(s)})
	}
	if chosen == "" || slices.ContainsFunc(refs, func(r webhookRef) bool { return r.ID == chosen }) {
		return refs, nil
	}
	ref, err := v.webhookRef(chosen, "")
	return append(refs, ref), err
}

type deliveryPage struct {
	pipeline.DeliveryDetail
	Webhook             webhookRef
	Waiting, Test       bool
	CanRetry, CanReplay bool
}

func (v *visit) delivery() error {
	d, err := v.client.Delivery(v.ctx, v.id())
	if err != nil {
		return err
	}
	return v.showDelivery(d)
}

func (v *visit) showDelivery(d pipeline.DeliveryDetail) error {
	ref, err := v.webhookRef(d.SubscriptionID, d.SubscriptionName)
	if err != nil {
		return err
	}
	slices.Reverse(d.History)
	p := deliveryPage{DeliveryDetail: d, Webhook: ref, Waiting: !d.NextAttemptAt.IsZero(), Test: readable.Summarize(d.Event).Test}
	if v.who.Can(pipeline.ScopeDeliveriesWrite) && !ref.Deleted {
		p.CanRetry = d.Status == pipeline.StatusFailed || d.Status == pipeline.StatusRetrying
		p.CanReplay = d.Status == pipeline.StatusDelivered && !p.Test
	}
	return v.show(page{name: "delivery", Title: "Delivery", Section: "deliveries", Data: p})
}

func (v *visit) retryDelivery() error {
	if err := v.client.RetryDelivery(v.ctx, v.id()); err != nil {
		return err
	}
	return v.done("Queued again, with a fresh schedule.", pipeline.ScopeDeliveriesRead, v.d.path("deliveries", v.id()))
}

func (v *visit) retryFailed() error {
	f := v.posted()
	q := pipeline.RetryQuery{SubscriptionID: f.text("webhook_id"), IncludeRetrying: f.Chose("include_retrying", "true")}
	q.Since, q.Until = f.period()
	if err := f.err(); err != nil {
		return err
	}
	n, err := v.client.RetryFailed(v.ctx, q)
	if err != nil {
		return err
	}
	filters := url.Values{"webhook_id": {q.SubscriptionID}, "since": {f.text("since")}, "until": {f.text("until")}}
	return v.done(fmt.Sprintf("Deliveries queued again: %s.", readable.Count(int64(n))), pipeline.ScopeDeliveriesRead, v.d.path("deliveries")+"?"+filters.Encode())
}
