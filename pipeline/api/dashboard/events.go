package dashboard

import (
	"errors"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/dashboard/internal/readable"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
)

type eventsPage struct {
	listing[pipeline.Event]
	Catalog []pipeline.CatalogEntry
}

func (v *visit) events() error {
	f := v.queried()
	q := pipeline.EventQuery{
		EventType: f.text("event_type"), Account: f.text("account"), RecordID: f.text("tx_hash"), DestinationTag: f.tag("destination_tag"), Paging: v.paging(),
	}
	q.Since, q.Until = f.period()
	var list pipeline.Page[pipeline.Event]
	err := f.err()
	if err == nil {
		list, err = v.client.Events(v.ctx, q)
		doubt.Hash(v.ctx, q.RecordID, len(list.Items))
	}
	return v.showForm(page{name: "events", Title: "Events", Section: "events", Form: f, Data: eventsPage{listingOf(v, list), v.d.pipeline.Catalog()}}, err)
}

type eventPage struct {
	pipeline.Event
	Facts      []readable.Fact
	Envelope   []byte
	Deliveries []deliveryRow
	// NoProof says why a ledger's event has none.
	NoProof string
}

func (v *visit) event() error {
	e, err := v.client.Event(v.ctx, v.id())
	if err != nil {
		return err
	}
	p := eventPage{Event: e, Facts: readable.Facts(e), Envelope: e.AppendEnvelope(nil, "")}
	if _, err := v.client.Proof(v.ctx, e.ID); errors.Is(err, pipeline.ErrConflict) {
		p.NoProof = strings.TrimPrefix(err.Error(), e.ID+" has no proof: ")
	} else if err != nil {
		return err
	}
	if v.who.Can(pipeline.ScopeDeliveriesRead) {
		if p.Deliveries, err = v.latestDeliveries(pipeline.DeliveryQuery{EventID: e.ID}, pageSize); err != nil {
			return err
		}
	}
	return v.show(page{name: "event", Title: e.Type, Section: "events", Data: p})
}

func (v *visit) proof() error {
	proof, err := v.client.Proof(v.ctx, v.id())
	if err != nil {
		return err
	}
	v.w.Header().Set("Content-Type", "application/json")
	v.w.Header().Set("Content-Disposition", `attachment; filename="proof.json"`)
	_, _ = v.w.Write(proof) // it fails only if the visitor has left
	return nil
}
