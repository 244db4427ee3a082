package sqlstore

import (
	"database/sql"
	"errors"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// entry is an event of the log, with the rest of its row.
type entry struct {
	model.LogEntry
	eventType int64
	matched   bool
}

const selectEntry = "SELECT seq, publisher, type, matched, audience, body FROM xrn_events "

func scanEntry(rows *sql.Rows, e *entry) error {
	var audience string
	err := rows.Scan(&e.Seq, &e.Publisher, &e.eventType, &e.matched, &audience, eventBody{&e.Event})
	e.Audience = splitInts(audience)
	return err
}

func (t *Tx) eventRow(publisher int64, id string) (entry, error) {
	return one(t, scanEntry, selectEntry+"WHERE publisher = ? AND id_key = ?", publisher, idKey(id))
}

// eventRows returns the rows with that id that a tenant could have to do with:
// the source's, and its own.
func (t *Tx) eventRows(tenant int64, id string) ([]entry, error) {
	return all(t, scanEntry, selectEntry+"WHERE publisher IN (0, ?) AND id_key = ? ORDER BY publisher", tenant, idKey(id))
}

// entries returns the events with those seqs, from their rows or else their packs.
// It asks for rows again after the packs, since pruning may move an event from its
// pack to a row between any two statements.
func (t *Tx) entries(seqs []int64) (found []entry, _ error) {
	rows := func(seqs []int64) ([]entry, error) { return all(t, scanEntry, selectEntry+"WHERE seq {in}", seqs) }
	for _, read := range [...]func([]int64) ([]entry, error){rows, t.packedEntries, rows} {
		more, err := read(seqs)
		if found = append(found, more...); err != nil || len(more) == len(seqs) {
			return found, err
		}
		seqs = slices.DeleteFunc(seqs, func(seq int64) bool {
			return slices.ContainsFunc(more, func(e entry) bool { return e.Seq == seq })
		})
	}
	return found, nil
}

// Event finds an event that the viewer may see, or returns ErrNoRow.
func (t *Tx) Event(v model.Viewer, id string) (model.LogEntry, error) {
	tenant, err := t.lookup(tenantName(v.Tenant))
	if err != nil {
		return model.LogEntry{}, err
	}
	return t.findEvent(v, tenant, tenant, id)
}

// findEvent looks among the source's events, and then among a publisher's.
func (t *Tx) findEvent(v model.Viewer, tenant, publisher int64, id string) (model.LogEntry, error) {
	rows := func() ([]entry, error) { return t.eventRows(publisher, id) }
	packs := func() ([]entry, error) {
		packed, err := t.packedByID(id)
		if e, found := packed[id]; found {
			return []entry{e}, err
		}
		return nil, err
	}
	for _, read := range [...]func() ([]entry, error){rows, packs, rows} { // as in entries
		found, err := read()
		if err != nil {
			return model.LogEntry{}, err
		}
		for _, e := range found {
			if v.Sees(tenant, &e.LogEntry) {
				return e.LogEntry, nil
			}
		}
	}
	return model.LogEntry{}, model.ErrNoRow
}

// Events returns up to limit events; fewer means that there are no more.
func (t *Tx) Events(q model.EventQuery, limit int) (found []model.LogEntry, _ error) {
	s, err := t.planSearch(q)
	if err != nil {
		return nil, err
	}
	damaged := 0
	for more := len(s.terms) > 0; more && len(found) < limit; {
		var entries []entry
		if entries, more, err = s.next(t, limit-len(found)); err != nil {
			return nil, err
		}
		for _, e := range entries {
			switch {
			case !q.Sees(s.tenant, &e.LogEntry):
			case e.Event.Damaged: // it has lost its place in the order, and as a cursor it would end a list
				if damaged++; q.Damaged != nil {
					q.Damaged(e.Seq)
				}
			case !q.Admits(&e.LogEntry):
			case e.Publisher != 0 && e.Event.Tenant == "" && !q.BothCopies: // a tenant's private copy
				if _, err := t.findEvent(q.Viewer, s.tenant, 0, e.Event.ID); errors.Is(err, model.ErrNoRow) {
					found = append(found, e.LogEntry)
				} else if err != nil {
					return nil, err
				}
			default:
				found = append(found, e.LogEntry)
			}
		}
	}
	if damaged > 0 {
		t.db.log.Error("stored events are damaged, and were left out of a list or a replay: replay their ledgers from a server", "events", damaged)
	}
	return found, nil
}

// LastEvent returns the highest seq that the log has given out.
func (t *Tx) LastEvent() (int64, error) {
	return one(t, column[int64], "SELECT last_event FROM xrn_state WHERE id = 1")
}
