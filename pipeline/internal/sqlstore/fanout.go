package sqlstore

import (
	"cmp"
	"database/sql"
	"maps"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// pairing is an event and a subscription.
type pairing struct{ event, subscription int64 }

// earlier is what the deliveries of a pairing have in common.
type earlier struct {
	stamp     int64
	delivered bool
}

const (
	insertDelivery = "{insert} xrn_deliveries (id, subscription, tenant, event, type, stamp, updated_at, ledger) {rows}"
	// fanoutStep bounds what is held in memory: one ledger can fan out to millions.
	fanoutStep = 2048
	maxMade    = 16384
)

func (t *Tx) insertDeliveries(events []placed, again bool) (made model.Made, _ error) {
	made = model.Made{After: t.state.lastDelivery, Last: t.state.lastDelivery, Jobs: map[int64][]model.Job{}}
	var known []int64
	for _, p := range events {
		if p.known {
			known = append(known, p.seq)
		}
	}
	before, err := t.earlierDeliveries(known)
	if err != nil {
		return made, err
	}
	stamps, err := t.stampsOf(events)
	if err != nil {
		return made, err
	}
	now := t.now()
	// An event that is sent again takes the place of the gap that it had.
	var rows, replaced, gaps bulk
	flush := func() error {
		_, err := t.execBulk(insertDelivery, rows)
		if err == nil {
			_, err = t.execBulk(deleteGap, replaced)
		}
		if err == nil {
			_, err = t.execBulk(insertGap+" ON CONFLICT DO NOTHING", gaps)
		}
		rows.cells, replaced.cells, gaps.cells = rows.cells[:0], replaced.cells[:0], gaps.cells[:0]
		return err
	}
	slices.Sort(known)
	for _, p := range events {
		ledger := cmp.Or(p.Live, p.Event.LedgerIndex)
		_, recurs := slices.BinarySearch(known, p.seq) // perhaps within this very batch
		for _, to := range p.Recipients {
			pair := pairing{p.seq, to.Subscription}
			was, had := before[pair]
			switch {
			case had && !again:
				continue
			case !to.Active:
				addGap(&gaps, to.Subscription, ledger, p.Event.ID, model.GapPaused, "", now)
				continue
			case !had:
				if was.stamp = stamps[to.Subscription].next(p.Event, to.Keyed, now); recurs {
					before[pair] = was
				}
			}
			job := model.Job{ID: t.next(&t.state.lastDelivery, now<<model.IDShift), Stamp: was.stamp, Ledger: ledger, EventSeq: p.seq, Event: p.Event}
			rows.add(job.ID, to.Subscription, to.Tenant, p.seq, p.eventType, job.Stamp, job.ID>>model.IDShift, int64(p.Live))
			if p.Live == 0 && !was.delivered {
				if again {
					replaced.add(to.Subscription, int64(ledger), idKey(p.Event.ID))
				}
				addGap(&gaps, to.Subscription, ledger, p.Event.ID, model.GapWaiting, model.DeliveryID(job.ID), now)
			}
			t.tally(job.ID, to.Subscription, to.Tenant, model.Tally{Total: 1, Types: typeMask(p.eventType)})
			// The stored event is the one that is sent, should it differ from this reading.
			if jobs, given := made.Jobs[to.Subscription]; made.Count < maxMade && !p.known && (jobs != nil || !given) {
				made.Jobs[to.Subscription] = append(jobs, job)
			} else {
				made.Jobs[to.Subscription] = nil
			}
			made.Count, made.Last = made.Count+1, job.ID
		}
		if rows.count()+gaps.count() >= fanoutStep {
			if err := flush(); err != nil {
				return made, err
			}
		}
	}
	if err := flush(); err != nil {
		return made, err
	}
	return made, t.saveStamps(stamps)
}

// earlierDeliveries returns the deliveries that the events have had.
func (t *Tx) earlierDeliveries(events []int64) (map[pairing]earlier, error) {
	found := map[pairing]earlier{}
	if len(events) == 0 {
		return found, nil
	}
	return found, t.each(func(rows *sql.Rows) error {
		var pair pairing
		var stamp int64
		var status model.Status
		err := rows.Scan(&pair.event, &pair.subscription, &stamp, &status)
		found[pair] = earlier{stamp, found[pair].delivered || status == model.Delivered}
		return err
	}, "SELECT event, subscription, stamp, status FROM xrn_deliveries WHERE event {in}", events)
}

// stamper gives a subscription's events times that all differ.
type stamper struct {
	last int64
	// Between these, the first format gave times of routing to ledger events.
	legacyFrom, legacyTo int64
}

func (s *stamper) next(e *model.Event, keyed bool, now int64) int64 {
	if own := e.Stamp(); keyed && own != 0 {
		if own >= s.legacyFrom && own <= s.legacyTo {
			return own - model.Aeon
		}
		return own
	}
	if s.last = max(now, s.last+1); keyed {
		s.last = max(s.last, s.last/1000*1000+model.PlacesInSecond)
	}
	return s.last
}

// stampsOf returns a stamper for each active recipient.
func (t *Tx) stampsOf(events []placed) (map[int64]*stamper, error) {
	stamps := map[int64]*stamper{}
	for _, p := range events {
		for _, to := range p.Recipients {
			if to.Active && stamps[to.Subscription] == nil {
				stamps[to.Subscription] = &stamper{}
			}
		}
	}
	if len(stamps) == 0 {
		return nil, nil
	}
	return stamps, t.each(func(rows *sql.Rows) error {
		var subscription int64
		s := &stamper{}
		err := rows.Scan(&subscription, &s.last, &s.legacyFrom, &s.legacyTo)
		stamps[subscription] = s
		return err
	}, "SELECT subscription, stamp, legacy_from, legacy_to FROM xrn_stamps WHERE subscription {in}", slices.Collect(maps.Keys(stamps)))
}

func (t *Tx) saveStamps(stamps map[int64]*stamper) error {
	var rows bulk
	for subscription, s := range stamps {
		rows.add(subscription, s.last)
	}
	_, err := t.execBulk("INSERT INTO xrn_stamps (subscription, stamp) {rows} ON CONFLICT (subscription) DO UPDATE SET stamp = excluded.stamp", rows)
	return err
}
