package sqlstore

import (
	"database/sql"
	"encoding/binary"
	"errors"
	"maps"
	"math/bits"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Most of the source's events match nothing, and are only kept for a day in case
// someone asks. They get no rows: they are compressed together, in packs. They
// have seqs and terms like any other, so lists and searches find them alike. One
// that comes to be needed for longer is given a row under its seq, which from
// then on is read in its place.

// packSize is the bytes of events, about a ledger's, at which a pack is closed.
const packSize = 128 << 10

// zip compresses packs and proofs. It allocates nothing until it is used.
type zip struct {
	*zstd.Encoder
	*zstd.Decoder
}

func newZip() zip { // the options are valid
	e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(2*packSize), zstd.WithLowerEncoderMem(true))
	d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(maxMessage))
	return zip{e, d}
}

// packs makes rows of the packed events. A pack is one zstd frame, which holds for
// each event the distance of its seq from the first, and its body after its length.
func (z zip) packs(events []placed) (rows bulk) {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	var first, last int64
	var body []byte
	plain := (*buffer)[:0]
	closePack := func() {
		if len(plain) > 0 {
			rows.add(first, last, z.EncodeAll(plain, make([]byte, 0, len(plain)/6)))
			*buffer, plain = plain, plain[:0]
		}
	}
	for i := range events {
		p := &events[i]
		if !p.packed() {
			continue
		}
		if last = p.seq; len(plain) == 0 {
			first = p.seq
		}
		body = appendBody(body[:0], p.Event, nil)
		if plain = appendField(binary.AppendUvarint(plain, uint64(p.seq-first)), body); len(plain) >= packSize {
			closePack()
		}
	}
	closePack()
	return rows
}

type pack struct {
	first, last int64
	body        []byte
}

const selectPack = "SELECT first_seq, last_seq, body FROM xrn_packs "

func scanPack(rows *sql.Rows, p *pack) error { return rows.Scan(&p.first, &p.last, &p.body) }

// entries returns those of the pack's events that are wanted. A damaged pack has
// none, so that it holds up neither its neighbours nor pruning.
func (p pack) entries(db *DB, wanted func(seq int64) bool) (entries []entry, damaged bool) {
	plain, err := db.zip.DecodeAll(p.body, nil)
	if err != nil {
		db.log.Error("a row of xrn_packs is damaged, so lists and replays from the event log lack its events, which had matched no webhook: "+
			"replay their ledgers from a server", "first_seq", p.first, "stored_at", time.UnixMilli(p.first>>model.IDShift).UTC(), "error", err)
		return nil, true
	}
	for r := (&reader{data: plain}); len(r.data) > 0; {
		if seq, body := p.first+int64(r.number()), r.field(); wanted(seq) {
			entries = append(entries, packedEntry(seq, body))
		}
	}
	return entries, false
}

func packedEntry(seq int64, body []byte) entry {
	e := entry{LogEntry: model.LogEntry{Seq: seq, Audience: []int64{model.Everyone}}}
	_ = eventBody{&e.Event}.Scan(body) // it marks what is damaged
	return e
}

// packedEntries returns the events with those seqs that packs hold, or stand-ins
// for those of a damaged one.
func (t *Tx) packedEntries(seqs []int64) (entries []entry, _ error) {
	slices.Sort(seqs)
	wanted := func(seq int64) bool {
		_, found := slices.BinarySearch(seqs, seq)
		return found
	}
	var done int64
	for _, seq := range seqs {
		if seq <= done {
			continue
		}
		packs, err := all(t, scanPack, selectPack+"WHERE first_seq <= ? ORDER BY first_seq DESC LIMIT 1", seq)
		if err != nil {
			return nil, err
		}
		if len(packs) == 0 || packs[0].last < seq {
			continue
		}
		held, damaged := packs[0].entries(t.db, wanted)
		entries, done = append(entries, held...), packs[0].last
		for i := 0; damaged && i < len(seqs); i++ {
			if seqs[i] >= seq && seqs[i] <= done {
				entries = append(entries, packedEntry(seqs[i], nil))
			}
		}
	}
	return entries, nil
}

// packedByID returns the packed events with those ids, and others of their groups.
func (t *Tx) packedByID(ids ...string) (map[string]entry, error) {
	if len(ids) == 0 {
		return nil, nil
	}
	groups := map[int64]bool{}
	for _, id := range ids {
		group, _ := groupOf(id)
		groups[idTerm(group)], groups[idTerm(id)] = true, true
	}
	var seqs []int64
	err := t.each(func(rows *sql.Rows) error {
		var block, set int64
		err := rows.Scan(&block, &set)
		for left := uint64(set); left != 0; left &= left - 1 {
			seqs = append(seqs, block<<blockBits+int64(bits.TrailingZeros64(left)))
		}
		return err
	}, "SELECT block, bits FROM xrn_event_terms WHERE term {in}", slices.Collect(maps.Keys(groups)))
	if err != nil {
		return nil, err
	}
	entries, err := t.packedEntries(seqs)
	byID := make(map[string]entry, len(entries))
	for _, e := range entries {
		byID[e.Event.ID] = e
	}
	return byID, err
}

// sortOutSeen deals with the events that the log has already. It gives rows to the
// packed ones that are now matched, and leaves out what would be packed a second time.
func (t *Tx) sortOutSeen(events []placed, live bool) (kept []placed, _ error) {
	ids, err := t.perhapsSeen(events)
	if err != nil || (live && len(ids) == 0) {
		return events, err
	}
	inPacks, err := t.packedByID(ids...)
	if err != nil {
		return nil, err
	}
	met, err := t.haveRows(ids)
	if err != nil {
		return nil, err
	}
	var wanted []entry
	for _, p := range events {
		e, seen := inPacks[p.Event.ID]
		if p.packed() && (seen || met[p.Event.ID]) {
			continue
		}
		if seen && p.Event.Tenant == "" {
			wanted = append(wanted, e)
		}
		kept, met[p.Event.ID] = append(kept, p), true
	}
	return kept, t.unpack(wanted)
}

// perhapsSeen returns the ids of the source's events, less those that name a ledger
// of which the log has nothing. That a ledger is live does not say so: a replay may
// have read it ahead of the source.
func (t *Tx) perhapsSeen(events []placed) (ids []string, err error) {
	var ledgers []int64
	for _, p := range events {
		if ledger := int64(p.Event.LedgerIndex); ledger != 0 && (len(ledgers) == 0 || ledgers[len(ledgers)-1] != ledger) {
			ledgers = append(ledgers, ledger)
		}
	}
	if len(ledgers) > 0 {
		ledgers, err = all(t, column[int64], "SELECT ledger_index FROM xrn_ledgers WHERE ledger_index {in}", ledgers)
	}
	for _, p := range events {
		if e := p.Event; e.Tenant == "" && (!namesLedger(e) || slices.Contains(ledgers, int64(e.LedgerIndex))) {
			ids = append(ids, e.ID)
		}
	}
	return ids, err
}

// haveRows returns which of those ids the source's events with rows have.
func (t *Tx) haveRows(ids []string) (map[string]bool, error) {
	const step = 64 // always as many, so that the statement is prepared once
	query := "SELECT id_key FROM xrn_events WHERE publisher = 0 AND id_key IN (?" + strings.Repeat(", ?", step-1) + ")"
	found := map[string]bool{}
	for some := range slices.Chunk(ids, step) {
		keys, idOf := make([]any, step), make(map[string]string, len(some))
		for i := range keys {
			key := idKey(some[i%len(some)])
			keys[i], idOf[string(key)] = key, some[i%len(some)]
		}
		stored, err := all(t, column[[]byte], query, keys...)
		if err != nil {
			return nil, err
		}
		for _, key := range stored {
			found[idOf[string(key)]] = true
		}
	}
	return found, nil
}

// unpack gives packed events rows, unless they have them.
func (t *Tx) unpack(entries []entry) error {
	var rows bulk
	for _, e := range entries {
		eventType, err := t.lookup(typeName(e.Event.Type))
		if err != nil {
			return err
		}
		rows.add(e.Seq, int64(0), idKey(e.Event.ID), eventType, int64(0), joinInts(e.Audience), encodeBody(&e.Event))
	}
	_, err := t.execBulk(insertEvent+" ON CONFLICT DO NOTHING", rows)
	return err
}

// SweepPacks deletes the oldest few packs from before a seq, and reports whether
// there were any. The events that the caller needs are given rows.
func (t *Tx) SweepPacks(before int64, needed func(*model.LogEntry) bool) (more bool, _ error) {
	if _, err := t.Lock(); err != nil {
		return false, err
	}
	packs, err := all(t, scanPack, selectPack+"WHERE first_seq < ? ORDER BY first_seq LIMIT 4", before)
	if err != nil || len(packs) == 0 {
		return false, err
	}
	first, last := packs[0].first, packs[len(packs)-1].last
	withRows, err := all(t, column[int64], "SELECT seq FROM xrn_events WHERE seq >= ? AND seq <= ? ORDER BY seq", first, last)
	if err != nil {
		return false, err
	}
	var kept, gone []entry
	groups := postings{}
	for _, p := range packs {
		held, _ := p.entries(t.db, func(int64) bool { return true })
		for _, e := range held {
			groups.add(packedTerm(&e.Event), e.Position())
			if e.eventType, err = t.lookup(typeName(e.Event.Type)); err != nil {
				return false, err
			}
			if _, hasRow := slices.BinarySearch(withRows, e.Seq); !hasRow && needed(&e.LogEntry) {
				kept = append(kept, e)
			} else if !hasRow {
				gone = append(gone, e)
			}
		}
	}
	if err := errors.Join(t.unpack(kept), t.removePostings(groups), t.unindex(gone)); err != nil {
		return false, err
	}
	_, err = t.exec("DELETE FROM xrn_packs WHERE first_seq <= ?", packs[len(packs)-1].first)
	return true, err
}
