package dashboard

import (
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/dashboard/internal/readable"
)

type eventsPage struct {
	listing[pipeline.Event]
	Catalog []pipeline.CatalogEntry
}

func (v *visit) events() error {
	f := v.queried()
	q := pipeline.EventQuery{
		EventType: f.text("event_type"), Account: f.text("account"), RecordID: f.text("tx_hash"),
		Since: f.time("since"), Until: f.time("until"), Paging: v.paging(),
	}
	var list pipeline.Page[pipeline.Event]
	err := f.err()
	if err == nil {
		list, err = v.client.Events(v.ctx, q)
	}
	return v.showForm(page{name: "events", Title: "Events", Section: "events", Form: f, Data: eventsPage{listingOf(v, list), v.d.pipeline.Catalog()}}, err)
}

type eventPage struct {
	pipeline.Event
	Facts      []readable.Fact
	Envelope   []byte
	Deliveries []deliveryRow
}

func (v *visit) event() error {
	e, err := v.client.Event(v.ctx, v.id())
	if err != nil {
		return err
	}
	p := eventPage{Event: e, Facts: readable.Facts(e), Envelope: e.AppendEnvelope(nil, "")}
	if v.who.Can(pipeline.ScopeDeliveriesRead) {
		if p.Deliveries, err = v.latestDeliveries(pipeline.DeliveryQuery{EventID: e.ID}, pageSize); err != nil {
			return err
		}
	}
	return v.show(page{name: "event", Title: e.Type, Section: "events", Data: p})
}
