package sqlstore

import (
	"database/sql"
	"math"
	"math/bits"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// search walks the index of the event log. What it finds are candidates, which
// the caller checks against the query.
type search struct {
	tenant int64
	// terms drive the search. What they find must also be under one term of each
	// list in also.
	terms []int64
	also  [][]int64
	// from and to are inclusive.
	from, to    model.Position
	oldestFirst bool
}

func (t *Tx) planSearch(q model.EventQuery) (*search, error) {
	tenant, err := t.lookup(tenantName(q.Tenant))
	if err != nil {
		return nil, err
	}
	types, err := t.typeIDs(q.Types)
	if err != nil {
		return nil, err
	}
	s := &search{tenant: tenant, from: q.After, to: q.Before, oldestFirst: q.OldestFirst}
	if len(types) == 0 {
		return s, nil
	}
	if q.LedgerMin != 0 || q.LedgerMax != 0 {
		if stored, err := s.narrowToLedgers(t, q.LedgerMin, q.LedgerMax); err != nil || !stored {
			return s, err
		}
	}
	// The rarest clue comes first.
	var accounts, visible []int64
	if q.RecordID != "" {
		s.also = append(s.also, slices.Compact([]int64{recordTerm(q.RecordID), recordTerm(strings.ToUpper(q.RecordID))}))
	}
	if q.Tag != nil {
		s.also = append(s.also, []int64{tagTerm(*q.Tag)})
	}
	for _, account := range q.Accounts {
		accounts = append(accounts, accountTerm(account))
	}
	if accounts != nil {
		s.also = append(s.also, accounts)
	}
	for _, eventType := range types {
		visible = append(visible, audienceTerm(tenant, eventType))
		if q.RecentFrom != model.Newest {
			visible = append(visible, audienceTerm(model.Everyone, eventType))
		}
	}
	s.also = append(s.also, visible)
	s.terms, s.also = s.also[0], s.also[1:]
	return s, nil
}

// narrowToLedgers bounds the search by the times of those ledgers, and reports
// whether the log has any of them.
func (s *search) narrowToLedgers(t *Tx, lowest, highest uint64) (bool, error) {
	if highest == 0 || highest > math.MaxInt64 {
		highest = math.MaxInt64
	}
	span, err := one(t, func(rows *sql.Rows, span *[2]sql.NullInt64) error { return rows.Scan(&span[0], &span[1]) },
		"SELECT MIN(first_at), MAX(last_at) FROM xrn_ledgers WHERE ledger_index >= ? AND ledger_index <= ?",
		int64(min(lowest, math.MaxInt64)), int64(highest))
	if err != nil || !span[0].Valid {
		return false, err
	}
	if first := (model.Position{At: span[0].Int64}); first.Compare(s.from) > 0 {
		s.from = first
	}
	if last := (model.Position{At: span[1].Int64, Seq: math.MaxInt64}); last.Compare(s.to) < 0 {
		s.to = last
	}
	return true, nil
}

// block is the events of one block and one time that the search has found.
type block struct{ at, number, bits int64 }

// blocks returns the next blocks, in order, and whether there may be more.
func (s *search) blocks(t *Tx, limit int) (blocks []block, more bool, _ error) {
	m := merge{
		ranges: "{ints} r", table: "xrn_event_terms k", columns: "k.at, k.block, k.bits",
		where:  "k.term = r.value AND (k.at, k.block) >= (?, ?) AND (k.at, k.block) <= (?, ?)",
		within: "k.at DESC, k.block DESC", across: "1 DESC, 2 DESC",
	}
	if s.oldestFirst {
		m.within, m.across = "k.at, k.block", "1, 2"
	}
	args := []any{s.terms, s.from.At, s.from.Seq >> blockBits, s.to.At, s.to.Seq >> blockBits}
	for _, terms := range s.also {
		m.where += ` AND (SELECT 1 FROM xrn_event_terms v
			WHERE v.term {in} AND v.at = k.at AND v.block = k.block AND (v.bits & k.bits) <> 0 LIMIT 1) = 1`
		args = append(args, terms)
	}
	rows := 0
	add := func(row *sql.Rows) error {
		var b block
		err := row.Scan(&b.at, &b.number, &b.bits)
		if last := len(blocks) - 1; last >= 0 && blocks[last].at == b.at && blocks[last].number == b.number {
			blocks[last].bits |= b.bits
		} else {
			blocks = append(blocks, b)
		}
		rows++
		return err
	}
	if err := t.each(add, m.sql(t.db, limit), args...); err != nil || rows < limit {
		return blocks, false, err
	}
	// The limit may have fallen among the last block's terms.
	last := blocks[len(blocks)-1]
	err := t.each(add, "SELECT at, block, bits FROM xrn_event_terms WHERE term {in} AND at = ? AND block = ?", s.terms, last.at, last.number)
	return blocks, true, err
}

// next returns up to limit candidates, in order, and whether there may be more.
func (s *search) next(t *Tx, limit int) (entries []entry, more bool, _ error) {
	blocks, more, err := s.blocks(t, limit)
	if err != nil {
		return nil, false, err
	}
	var seqs []int64
	for _, b := range blocks {
		first := b.number << blockBits
		for left := uint64(b.bits); left != 0 && len(seqs) < limit; {
			bit := bits.Len64(left) - 1
			if s.oldestFirst {
				bit = bits.TrailingZeros64(left)
			}
			left &^= 1 << bit
			if at := (model.Position{At: b.at, Seq: first + int64(bit)}); at.Compare(s.from) >= 0 && at.Compare(s.to) <= 0 {
				seqs = append(seqs, at.Seq)
				s.pass(at.At, at.Seq, at.Seq)
			}
		}
		if len(seqs) == limit {
			more = true
			break
		}
		s.pass(b.at, first, first+blockMask)
	}
	if len(seqs) == 0 {
		return nil, more, nil
	}
	entries, err = t.entries(seqs)
	slices.SortFunc(entries, func(a, b entry) int { return a.Position().Compare(b.Position()) })
	if !s.oldestFirst {
		slices.Reverse(entries)
	}
	return entries, more, err
}

// pass leaves a run of seqs behind.
func (s *search) pass(at, lowest, highest int64) {
	if s.oldestFirst {
		s.from = model.Position{At: at, Seq: highest + 1}
	} else {
		s.to = model.Position{At: at, Seq: lowest - 1}
	}
}
