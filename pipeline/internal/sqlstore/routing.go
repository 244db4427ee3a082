package sqlstore

import (
	"database/sql"
	"errors"
	"maps"
	"slices"
)

// Recipient is a subscription that an event matched.
type Recipient struct {
	Subscription, Tenant int64
	// Active is false for one that gets no delivery, but for which the event is
	// kept.
	Active bool
}

// Routed is an event with the subscriptions that it matched.
type Routed struct {
	Event      *Event
	Recipients []Recipient

	// body is the event's stored form, if that is at hand.
	body []byte

	seq, eventType, publisher int64
	audience                  []int64
	// known says that the log had the event already.
	known bool
}

// Routing says how events are stored.
type Routing struct {
	// Recent keeps events that match nothing, and shows the source's events to
	// every tenant, until they are swept.
	Recent bool
	// Again makes a delivery even for a subscription that has had the event.
	Again bool
}

// StoreRouted writes events to the log and makes their deliveries. An event
// that the log already has only gets the deliveries that it lacks. It returns
// how many deliveries it made.
func (t *Tx) StoreRouted(routed []Routed, how Routing) (int, error) {
	if _, err := t.Lock(); err != nil {
		return 0, err
	}
	if !how.Recent {
		routed = slices.DeleteFunc(slices.Clone(routed), func(r Routed) bool { return len(r.Recipients) == 0 })
	}
	if err := t.insertEvents(routed, how); err != nil {
		return 0, err
	}
	if err := t.indexEvents(routed); err != nil {
		return 0, err
	}
	return t.insertDeliveries(routed, how.Again)
}

// findAudience returns the tenants that see the event for as long as it is kept,
// and everyone if it is to be shown as recent.
func (r *Routed) findAudience(recent bool) []int64 {
	if r.publisher != 0 {
		return []int64{r.publisher}
	}
	tenants := make([]int64, 0, 2)
	if recent {
		tenants = append(tenants, everyone)
	}
	for _, to := range r.Recipients {
		if len(tenants) == 0 || tenants[len(tenants)-1] != to.Tenant {
			tenants = append(tenants, to.Tenant)
		}
	}
	slices.Sort(tenants)
	return slices.Compact(tenants)
}

const insertEvent = "{insert} xrn_events (seq, publisher, id_key, type, matched, audience, body) {rows}"

// insertEvents gives each event its seq: a new one, or the one it had.
func (t *Tx) insertEvents(routed []Routed, how Routing) (err error) {
	rows := bulk{cells: make([]any, 0, 7*len(routed))}
	keys := make([]byte, 0, idKeySize*len(routed))
	floor := max(FirstID(t.db.Now()), (t.state.lastEvent|blockMask)+1)
	for i := range routed {
		r, e := &routed[i], routed[i].Event
		if r.eventType, err = t.intern(typeName(e.Type)); err != nil {
			return err
		}
		if e.Tenant != "" {
			if r.publisher, err = t.intern(tenantName(e.Tenant)); err != nil {
				return err
			}
		}
		r.seq, r.audience = t.next(&t.state.lastEvent, floor), r.findAudience(how.Recent)
		if r.body == nil {
			r.body = e.appendBody(nil)
		}
		keys = appendIDKey(keys, e.ID)
		rows.add(r.seq, r.publisher, keys[i*idKeySize:], r.eventType, flag(len(r.Recipients) > 0), joinInts(r.audience), r.body)
	}
	inserted, err := t.insertNew(insertEvent, rows, !how.Again)
	if err != nil || inserted == int64(len(routed)) {
		return err
	}
	for i := range routed {
		if err := t.meetAgain(&routed[i]); err != nil {
			return err
		}
	}
	return nil
}

// meetAgain checks whether the log had the event before, and if so adds its new
// recipients to its audience.
func (t *Tx) meetAgain(r *Routed) error {
	stored, err := t.logEntry(r.publisher, r.Event.ID)
	if err != nil || stored.Seq == r.seq {
		return err
	}
	r.seq, r.eventType, r.known = stored.Seq, stored.eventType, true
	terms := postings{}
	for _, tenant := range r.audience {
		if !slices.Contains(stored.audience, tenant) {
			stored.audience = append(stored.audience, tenant)
			terms.add(audienceTerm(tenant, r.eventType), stored.Position())
		}
	}
	matched := stored.matched || len(r.Recipients) > 0
	if matched == stored.matched && len(terms) == 0 {
		return nil
	}
	if _, err := t.exec("UPDATE xrn_events SET matched = ?, audience = ? WHERE seq = ?", matched, joinInts(stored.audience), r.seq); err != nil {
		return err
	}
	return t.mergePostings(terms)
}

// indexEvents makes the new events findable.
func (t *Tx) indexEvents(routed []Routed) error {
	type span struct{ first, last, events int64 }
	ledgers := map[uint64]span{}
	audiences, searches := postings{}, make(postings, len(routed))
	for i := range routed {
		r, e := &routed[i], routed[i].Event
		if r.known {
			continue
		}
		at := e.Time.UnixMilli()
		audiences.addAudience(r.audience, r.eventType, Position{at, r.seq})
		searches.addSearchTerms(e, Position{at, r.seq})
		if e.LedgerIndex != 0 {
			s, seen := ledgers[e.LedgerIndex]
			if !seen {
				s = span{first: at, last: at}
			}
			ledgers[e.LedgerIndex] = span{min(s.first, at), max(s.last, at), s.events + 1}
		}
	}
	if err := errors.Join(t.mergePostings(audiences), t.setAside(searches)); err != nil {
		return err
	}
	var rows bulk
	for index, s := range ledgers {
		rows.add(int64(index), s.first, s.last, s.events)
	}
	_, err := t.execBulk(`INSERT INTO xrn_ledgers (ledger_index, first_at, last_at, events) {rows}
		ON CONFLICT (ledger_index) DO UPDATE SET first_at = {least}(xrn_ledgers.first_at, excluded.first_at),
			last_at = {greatest}(xrn_ledgers.last_at, excluded.last_at), events = xrn_ledgers.events + excluded.events`, rows)
	return err
}

// pairing is an event and a subscription.
type pairing struct{ event, subscription int64 }

const insertDelivery = "{insert} xrn_deliveries (id, subscription, tenant, event, type, stamp, updated_at) {rows}"

func (t *Tx) insertDeliveries(routed []Routed, again bool) (int, error) {
	earlier, known, err := t.earlierStamps(routed)
	if err != nil {
		return 0, err
	}
	stamps, err := t.lastStamps(routed)
	if err != nil || len(stamps) == 0 {
		return 0, err
	}
	now := t.now()
	var rows bulk
	made := 0
	for _, r := range routed {
		for _, to := range r.Recipients {
			pair := pairing{r.seq, to.Subscription}
			stamp, had := earlier[pair]
			if !to.Active || (had && !again) {
				continue
			}
			if !had {
				stamp = max(now, stamps[to.Subscription]+1)
				stamps[to.Subscription] = stamp
				if known[r.seq] { // it may come a second time within this very batch
					earlier[pair] = stamp
				}
			}
			id := t.next(&t.state.lastDelivery, now<<idShift)
			rows.add(id, to.Subscription, to.Tenant, r.seq, r.eventType, stamp, id>>idShift)
			t.tally(id, to.Subscription, to.Tenant, Tally{Total: 1})
			made++
		}
		if rows.count() >= 2048 { // one ledger can fan out to millions
			if _, err := t.execBulk(insertDelivery, rows); err != nil {
				return 0, err
			}
			rows.cells = rows.cells[:0]
		}
	}
	if _, err := t.execBulk(insertDelivery, rows); err != nil {
		return 0, err
	}
	rows = bulk{}
	for subscription, stamp := range stamps {
		rows.add(subscription, stamp)
	}
	_, err = t.execBulk(`INSERT INTO xrn_stamps (subscription, stamp) {rows}
		ON CONFLICT (subscription) DO UPDATE SET stamp = excluded.stamp`, rows)
	return made, err
}

// earlierStamps returns the stamps of the deliveries that the known events have
// had, and which events those are.
func (t *Tx) earlierStamps(routed []Routed) (map[pairing]int64, map[int64]bool, error) {
	stamps, known := map[pairing]int64{}, map[int64]bool{}
	for _, r := range routed {
		if r.known {
			known[r.seq] = true
		}
	}
	if len(known) == 0 {
		return stamps, known, nil
	}
	return stamps, known, t.each(func(rows *sql.Rows) error {
		var pair pairing
		var stamp int64
		err := rows.Scan(&pair.event, &pair.subscription, &stamp)
		stamps[pair] = stamp
		return err
	}, "SELECT event, subscription, stamp FROM xrn_deliveries WHERE event {in}", slices.Collect(maps.Keys(known)))
}

// lastStamps returns the last stamp given to each active recipient.
func (t *Tx) lastStamps(routed []Routed) (map[int64]int64, error) {
	stamps := map[int64]int64{}
	for _, r := range routed {
		for _, to := range r.Recipients {
			if to.Active {
				stamps[to.Subscription] = 0
			}
		}
	}
	if len(stamps) == 0 {
		return nil, nil
	}
	return stamps, t.each(func(rows *sql.Rows) error {
		var subscription, stamp int64
		err := rows.Scan(&subscription, &stamp)
		stamps[subscription] = stamp
		return err
	}, "SELECT subscription, stamp FROM xrn_stamps WHERE subscription {in}", slices.Collect(maps.Keys(stamps)))
}
