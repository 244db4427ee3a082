package sqlstore

import (
	"database/sql"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// This file finishes the migration from the first format, where that takes
// reading the events' bodies, which SQL cannot.

const upgradeStep = 2000

// noteOldGaps makes a gap of each ledger event that the first format had yet to
// deliver, so that no watermark passes it.
func (t *Tx) noteOldGaps() error {
	if _, err := t.Lock(); err != nil {
		return err
	}
	if due, err := t.exec("UPDATE xrn_state SET old_gaps = 0 WHERE id = 1 AND old_gaps = 1"); err != nil || due == 0 {
		return err
	}
	subscriptions, err := all(t, column[int64], "SELECT seq FROM xrn_subscriptions WHERE deleted = 0")
	for _, subscription := range subscriptions {
		for _, status := range []model.Status{model.Pending, model.Retrying, model.Failed} {
			for from, more := int64(0), true; more && err == nil; {
				var ids []int64
				if ids, err = t.withStatus(subscription, status, from, model.Newest, upgradeStep); err == nil && len(ids) > 0 {
					from, err = ids[len(ids)-1]+1, t.noteOwed(subscription, status, ids)
				}
				more = len(ids) == upgradeStep
			}
		}
	}
	return err
}

func (t *Tx) noteOwed(subscription int64, status model.Status, deliveries []int64) error {
	reason := model.GapWaiting
	if status == model.Failed {
		reason = model.GapFailed
	}
	var gaps bulk
	err := t.each(func(rows *sql.Rows) error {
		var id int64
		var e model.Event
		err := rows.Scan(&id, eventBody{&e})
		addGap(&gaps, subscription, e.LedgerIndex, e.ID, reason, model.DeliveryID(id), t.now())
		return err
	}, "SELECT d.id, e.body FROM xrn_deliveries d"+joinEvent+"AND d.id {in} AND "+notTest+`
		AND (SELECT 1 FROM xrn_deliveries o WHERE o.event = d.event AND o.subscription + 0 = d.subscription AND o.status + 0 = 1 LIMIT 1) IS NULL`, deliveries)
	if err == nil {
		_, err = t.execBulk(insertGap+" ON CONFLICT DO NOTHING", gaps)
	}
	return err
}

// HasOldTags reports whether IndexOldTags has anything to do.
func (t *Tx) HasOldTags() (bool, error) {
	return one(t, column[bool], "SELECT old_tags > 0 FROM xrn_state WHERE id = 1")
}

// IndexOldTags indexes the tags of some of the events that the first format
// stored, newest first.
func (t *Tx) IndexOldTags() error {
	if _, err := t.Lock(); err != nil {
		return err
	}
	entries, err := all(t, scanEntry, selectEntry+"WHERE seq <= (SELECT old_tags FROM xrn_state WHERE id = 1) ORDER BY seq DESC LIMIT ?", upgradeStep)
	if err != nil {
		return err
	}
	terms, next := postings{}, int64(0)
	for _, e := range entries {
		if e.Event.DestinationTag != nil {
			terms.add(tagTerm(*e.Event.DestinationTag), e.Position())
		}
	}
	if len(entries) == upgradeStep {
		next = entries[len(entries)-1].Seq - 1
	}
	if _, err := t.exec("UPDATE xrn_state SET old_tags = ? WHERE id = 1", next); err != nil {
		return err
	}
	return t.mergePostings(terms.rows())
}
