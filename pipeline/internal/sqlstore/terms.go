package sqlstore

import (
	"encoding/binary"
	"slices"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// A term is a key of the event log's index. Search terms are positive: hashes of
// an account, a record id or a tag, so what they find is checked against the event.
// Audience terms are negative and exact, because they decide who sees an event:
// each stands for one type as one tenant sees it, or as everyone does while it
// is recent.
//
// A row of the index covers a block of 64 consecutive events, with a bit for
// each. Neighbours share most of their terms, so that is a quarter of the rows.

const (
	typeBits  = 24
	blockBits = 6
	blockMask = 1<<blockBits - 1
)

func audienceTerm(tenant, eventType int64) int64 { return -(tenant<<typeBits | eventType) }

func accountTerm(account string) int64 { return hashTerm('a', account) }

func recordTerm(recordID string) int64 { return hashTerm('r', recordID) }

func tagTerm(tag uint32) int64 { return hashTerm('t', strconv.FormatUint(uint64(tag), 10)) }

// packedTerm finds a packed event by its id. The events whose ids name their ledger
// share one term for each ledger, and any other has its own.
func packedTerm(e *model.Event) int64 {
	if namesLedger(e) {
		group, _ := groupOf(e.ID)
		return idTerm(group)
	}
	return idTerm(e.ID)
}

func idTerm(idOrGroup string) int64 { return hashTerm('g', idOrGroup) }

// groupOf returns what comes before an id's second colon, and its part after the first.
func groupOf(id string) (group, ledger string) {
	kind, rest, _ := strings.Cut(id, ":")
	if ledger, _, found := strings.Cut(rest, ":"); found {
		return id[:len(kind)+1+len(ledger)], ledger
	}
	return id, ""
}

// namesLedger reports whether an event's id is like xrpl:<ledger>:…, so that no
// other ledger can give it.
func namesLedger(e *model.Event) bool {
	var room [20]byte
	_, ledger := groupOf(e.ID)
	return e.LedgerIndex != 0 && ledger == string(strconv.AppendUint(room[:0], e.LedgerIndex, 10))
}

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

func (p postings) add(term int64, event model.Position) {
	p[posting{term, event.At, event.Seq >> blockBits}] |= 1 << (event.Seq & blockMask)
}

func (p postings) addAudience(audience []int64, eventType int64, event model.Position) {
	for _, tenant := range audience {
		p.add(audienceTerm(tenant, eventType), event)
	}
}

func (p postings) addSearchTerms(e *model.Event, at model.Position) {
	for _, account := range e.Accounts {
		p.add(accountTerm(account), at)
	}
	if e.Sender != "" {
		p.add(accountTerm(e.Sender), at)
	}
	if e.DestinationTag != nil {
		p.add(tagTerm(*e.DestinationTag), at)
	}
	if e.RecordID != "" {
		p.add(recordTerm(e.RecordID), at)
	}
}

// rows is in the order of the index, so that each of its pages is visited once.
func (p postings) rows() bulk {
	list := make([]postingRow, 0, len(p))
	for key, bits := range p {
		list = append(list, postingRow{key.term, key.at, key.block, bits})
	}
	return sortedRows(list)
}

// postingRow is a term, a time, a block and its bits.
type postingRow [4]int64

func sortedRows(list []postingRow) bulk {
	slices.SortFunc(list, func(a, b postingRow) int { return slices.Compare(a[:], b[:]) })
	rows := bulk{cells: make([]any, 0, 4*len(list))}
	for _, r := range list {
		rows.add(r[0], r[1], r[2], r[3])
	}
	return rows
}

// insertPostings is for rows that are new. Those that are set aside always are,
// since every transaction starts a block of its own.
const insertPostings = "{insert} xrn_event_terms (term, at, block, bits) {rows}"

func (t *Tx) mergePostings(rows bulk) error {
	_, err := t.execBulk(insertPostings+" ON CONFLICT (term, at, block) DO UPDATE SET bits = xrn_event_terms.bits | excluded.bits", rows)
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

func (p postings) encode() []byte {
	encoded := make([]byte, 0, 28*len(p))
	for key, bits := range p {
		for _, n := range [...]int64{key.term, key.at, key.block, bits} {
			encoded = binary.AppendUvarint(encoded, uint64(n))
		}
	}
	return encoded
}

func (t *Tx) setAside(encoded []byte) error {
	if len(encoded) == 0 {
		return nil
	}
	_, err := t.exec("INSERT INTO xrn_unindexed (last_event, postings) VALUES (?, ?)", t.state.lastEvent, encoded)
	return err
}

// Unindexed returns the last event of each routing whose search terms are set
// aside. A search by account or record does not find those events yet.
func (t *Tx) Unindexed() ([]int64, error) {
	return all(t, column[int64], "SELECT last_event FROM xrn_unindexed ORDER BY last_event")
}

// IndexSearchTerms moves those routings' terms into the index.
func (t *Tx) IndexSearchTerms(routings []int64) error {
	// A second caller waits here for the first, and then finds nothing left.
	setAside, err := all(t, column[[]byte], "DELETE FROM xrn_unindexed WHERE last_event {in} RETURNING postings", routings)
	if err != nil {
		return err
	}
	var list []postingRow
	for _, encoded := range setAside {
		r, whole := reader{data: encoded}, len(list)
		for len(r.data) > 0 {
			list = append(list, postingRow{int64(r.number()), int64(r.number()), int64(r.number()), int64(r.number())})
		}
		if r.damaged {
			list = list[:whole]
			t.db.log.Error("a damaged row of xrn_unindexed was dropped, so searches may miss the events of one ledger")
		}
	}
	_, err = t.insertNew(insertPostings, sortedRows(list), true)
	return err
}
