package sqlstore

import (
	"errors"
	"slices"
	"sync"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// placed is a routed event on its way into the log.
type placed struct {
	*model.Routed
	seq, eventType, publisher int64
	audience                  []int64
	// known says that the log had the event already.
	known bool
}

// StoreRouted writes events to the log and makes their deliveries. An event
// that the log already has only gets the deliveries that it lacks.
func (t *Tx) StoreRouted(routed []model.Routed, how model.Routing) (made model.Made, err error) {
	if _, err := t.Lock(); err != nil {
		return made, err
	}
	events := make([]placed, 0, len(routed))
	for i := range routed {
		if r := &routed[i]; (how.Recent && (!r.OnDemand || len(r.Undecided) > 0)) || len(r.Recipients) > 0 {
			events = append(events, placed{Routed: r})
		}
	}
	if events, err = t.sortOutSeen(events, how.Live); err != nil {
		return made, err
	}
	if err := t.place(events, how); err != nil {
		return made, err
	}
	// The first attempt waits for all of this, so what needs no database is
	// worked out while the statements run.
	var beside sync.WaitGroup
	defer beside.Wait()
	var packs bulk
	var index indexRows
	beside.Go(func() { packs = t.db.zip.packs(events) })
	if err := t.insertEvents(events, how); err != nil {
		return made, err
	}
	beside.Go(func() { index = indexOf(events) })
	if err := t.insertProofs(events); err != nil {
		return made, err
	}
	if err := t.noteUndecided(routed); err != nil {
		return made, err
	}
	if made, err = t.insertDeliveries(events, how.Again); err != nil {
		return made, err
	}
	beside.Wait()
	if _, err := t.execBulk("{insert} xrn_packs (first_seq, last_seq, body) {rows}", packs); err != nil {
		return made, err
	}
	return made, t.insertIndex(index)
}

// packed reports whether the event goes into a pack, and gets no row.
func (p *placed) packed() bool { return len(p.Recipients) == 0 && p.Event.Tenant == "" }

// findAudience returns the tenants that see the event for as long as it is kept,
// and everyone if it is to be shown as recent.
func (p *placed) findAudience(recent bool) []int64 {
	if p.publisher != 0 {
		return []int64{p.publisher}
	}
	tenants := make([]int64, 0, 2)
	if recent {
		tenants = append(tenants, model.Everyone)
	}
	for _, to := range p.Recipients {
		if len(tenants) == 0 || tenants[len(tenants)-1] != to.Tenant {
			tenants = append(tenants, to.Tenant)
		}
	}
	slices.Sort(tenants)
	return slices.Compact(tenants)
}

const insertEvent = "{insert} xrn_events (seq, publisher, id_key, type, matched, audience, body) {rows}"

// place gives each event a new seq, and its audience.
func (t *Tx) place(events []placed, how model.Routing) (err error) {
	floor := max(model.FirstID(t.db.Now()), (t.state.lastEvent|blockMask)+1)
	for i := range events {
		p, e := &events[i], events[i].Event
		if p.eventType, err = t.intern(typeName(e.Type)); err != nil {
			return err
		}
		if e.Tenant != "" {
			if p.publisher, err = t.intern(tenantName(e.Tenant)); err != nil {
				return err
			}
		}
		if p.Private && p.publisher == 0 {
			if _, err := t.eventRow(0, e.ID); errors.Is(err, model.ErrNoRow) {
				p.publisher = p.Recipients[0].Tenant
			} else if err != nil {
				return err
			}
		}
		p.seq, p.audience = t.next(&t.state.lastEvent, floor), p.findAudience(how.Recent)
	}
	return nil
}

// insertEvents writes those that are not packed. One that the log had gets its old seq back.
func (t *Tx) insertEvents(events []placed, how model.Routing) error {
	rows := bulk{cells: make([]any, 0, 4*len(events))}
	for i := range events {
		if p := &events[i]; !p.packed() {
			rows.add(p.seq, p.publisher, idKey(p.Event.ID), p.eventType, flag(len(p.Recipients) > 0), joinInts(p.audience), encodeBody(p.Event))
		}
	}
	inserted, err := t.insertNew(insertEvent, rows, !how.Again)
	for i := 0; err == nil && inserted < int64(rows.count()) && i < len(events); i++ {
		if !events[i].packed() {
			err = t.meetAgain(&events[i])
		}
	}
	return err
}

// meetAgain checks whether the log had the event before, and if so adds its new
// recipients to its audience.
func (t *Tx) meetAgain(p *placed) error {
	stored, err := t.eventRow(p.publisher, p.Event.ID)
	if err != nil || stored.Seq == p.seq {
		return err
	}
	p.seq, p.eventType, p.known = stored.Seq, stored.eventType, true
	terms := postings{}
	for _, tenant := range p.audience {
		if !slices.Contains(stored.Audience, tenant) {
			stored.Audience = append(stored.Audience, tenant)
			terms.add(audienceTerm(tenant, p.eventType), stored.Position())
		}
	}
	matched := stored.matched || len(p.Recipients) > 0
	if matched == stored.matched && len(terms) == 0 {
		return nil
	}
	if _, err := t.exec("UPDATE xrn_events SET matched = ?, audience = ? WHERE seq = ?", matched, joinInts(stored.Audience), p.seq); err != nil {
		return err
	}
	return t.mergePostings(terms.rows())
}

// indexRows is what makes new events findable.
type indexRows struct {
	postings, ledgers bulk
	setAside          []byte
}

func indexOf(events []placed) indexRows {
	type span struct{ first, last, events int64 }
	ledgers := map[uint64]span{}
	now, later := postings{}, make(postings, len(events))
	for i := range events {
		p, e := &events[i], events[i].Event
		if p.known {
			continue
		}
		at := model.Position{At: e.Time.UnixMilli(), Seq: p.seq}
		now.addAudience(p.audience, p.eventType, at)
		if p.packed() {
			now.add(packedTerm(e), at)
		}
		later.addSearchTerms(e, at)
		if e.LedgerIndex != 0 {
			s, seen := ledgers[e.LedgerIndex]
			if !seen {
				s = span{first: at.At, last: at.At}
			}
			ledgers[e.LedgerIndex] = span{min(s.first, at.At), max(s.last, at.At), s.events + 1}
		}
	}
	rows := indexRows{postings: now.rows(), setAside: later.encode()}
	for index, s := range ledgers {
		rows.ledgers.add(int64(index), s.first, s.last, s.events)
	}
	return rows
}

func (t *Tx) insertIndex(rows indexRows) error {
	if err := errors.Join(t.mergePostings(rows.postings), t.setAside(rows.setAside)); err != nil {
		return err
	}
	_, err := t.execBulk(`INSERT INTO xrn_ledgers (ledger_index, first_at, last_at, events) {rows}
		ON CONFLICT (ledger_index) DO UPDATE SET first_at = {least}(xrn_ledgers.first_at, excluded.first_at),
			last_at = {greatest}(xrn_ledgers.last_at, excluded.last_at), events = xrn_ledgers.events + excluded.events`, rows.ledgers)
	return err
}
