package sqlstore

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
)

// A term is a key of the event log's index. Search terms are positive: hashes of
// an account or a record id, so what they find is checked against the event.
// Audience terms are negative and exact, because they decide who sees an event:
// each stands for one type as one tenant sees it, or as everyone does while it
// is recent.
//
// A row of the index covers a block of 64 consecutive events, with a bit for
// each. Neighbours share most of their terms, so that is a quarter of the rows.

const (
	typeBits  = 24
	everyone  = 0
	blockBits = 6
	blockMask = 1<<blockBits - 1
)

func audienceTerm(tenant, eventType int64) int64 { return -(tenant<<typeBits | eventType) }

func accountTerm(account string) int64 { return hashTerm('a', account) }

func recordTerm(recordID string) int64 { return hashTerm('r', recordID) }

// hashTerm is FNV-1a, folded to the 47 bits that SQLite stores in six bytes.
func hashTerm(kind byte, s string) int64 {
	const offset, prime = 14695981039346656037, 1099511628211
	h := (offset ^ uint64(kind)) * prime
	for i := range len(s) {
		h = (h ^ uint64(s[i])) * prime
	}
	return int64((h ^ h>>47) & (1<<47 - 1))
}

type posting struct{ term, at, block int64 }

// postings is rows of the index, with their bits.
type postings map[posting]int64

func (p postings) add(term int64, event Position) {
	p[posting{term, event.At, event.Seq >> blockBits}] |= 1 << (event.Seq & blockMask)
}

func (p postings) addAudience(audience []int64, eventType int64, event Position) {
	for _, tenant := range audience {
		p.add(audienceTerm(tenant, eventType), event)
	}
}

func (p postings) addSearchTerms(e *Event, at Position) {
	for _, account := range e.Accounts {
		p.add(accountTerm(account), at)
	}
	if e.RecordID != "" {
		p.add(recordTerm(e.RecordID), at)
	}
}

// rows is in the order of the index, so that each of its pages is visited once.
func (p postings) rows() (rows bulk) {
	for _, key := range slices.SortedFunc(maps.Keys(p), func(a, b posting) int {
		return cmp.Or(cmp.Compare(a.term, b.term), cmp.Compare(a.at, b.at), cmp.Compare(a.block, b.block))
	}) {
		rows.add(key.term, key.at, key.block, p[key])
	}
	return rows
}

// insertPostings is for rows that are new. Those that are set aside always are,
// since every transaction starts a block of its own.
const insertPostings = "{insert} xrn_event_terms (term, at, block, bits) {rows}"

func (t *Tx) mergePostings(p postings) error {
	_, err := t.execBulk(insertPostings+" ON CONFLICT (term, at, block) DO UPDATE SET bits = xrn_event_terms.bits | excluded.bits", p.rows())
	return err
}

func (t *Tx) removePostings(p postings) error {
	rows := p.rows()
	_, err := t.execBulk(`UPDATE xrn_event_terms SET bits = bits & ~r.column4 FROM ({rows}) r
		WHERE term = r.column1 AND at = r.column2 AND block = r.column3`, rows)
	if err == nil {
		_, err = t.execBulk("DELETE FROM xrn_event_terms WHERE bits = 0 AND (term, at, block) IN (SELECT column1, column2, column3 FROM ({rows}) r)", rows)
	}
	return err
}

// Search terms land all over the index, a page for each, which would hold up the
// first delivery of every ledger. So routing only sets them aside, as one row of
// varints, and IndexSearchTerms moves many such rows into the index together.

func (t *Tx) setAside(p postings) error {
	if len(p) == 0 {
		return nil
	}
	encoded := make([]byte, 0, 28*len(p))
	for key, bits := range p {
		for _, n := range [...]int64{key.term, key.at, key.block, bits} {
			encoded = binary.AppendUvarint(encoded, uint64(n))
		}
	}
	_, err := t.exec("INSERT INTO xrn_unindexed (last_event, postings) VALUES (?, ?)", t.state.lastEvent, encoded)
	return err
}

// HasUnindexed reports whether IndexSearchTerms has anything to do.
func (t *Tx) HasUnindexed() (bool, error) {
	return one(t, column[bool], "SELECT EXISTS (SELECT last_event FROM xrn_unindexed)")
}

// IndexSearchTerms brings the index up to date. A search by account or record
// finds only the events that were stored before it last ran.
func (t *Tx) IndexSearchTerms() error {
	// A second caller waits here for the first, and then finds nothing left.
	setAside, err := all(t, column[[]byte], "DELETE FROM xrn_unindexed RETURNING postings")
	if err != nil {
		return err
	}
	p := postings{}
	for _, encoded := range setAside {
		r := reader{data: encoded}
		for len(r.data) > 0 {
			key := posting{term: int64(r.number()), at: int64(r.number()), block: int64(r.number())}
			p[key] |= int64(r.number())
		}
		if r.damaged {
			return errDamaged
		}
	}
	_, err = t.execBulk(insertPostings, p.rows())
	return err
}
