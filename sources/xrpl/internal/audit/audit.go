// Package audit finds the ledgers that a server left out of account_tx.
//
// An entry names the last ledger that changed it. If the entry is a watched
// account's, and that ledger was passed over while the account was watched, the
// ledger is owed. Only ledgers passed over on a server's word are recorded, so
// none is ever owed from before the start, from a time when every ledger was
// read, or from a stretch that an operator skipped.
package audit

import (
	"context"
	"crypto/sha512"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/affected"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// The keys of the notes, which are stored data. All but the roster hold spans.
const (
	rosterKey  = "xrpl/roster"
	watchedKey = "xrpl/watched/" // and an account: when it was watched
	passedKey  = "xrpl/passed/"  // and a page: what was passed over
	extentKey  = "xrpl/extent"   // from 1 to the last ledger passed over
	owedKey    = "xrpl/owed"

	// pageLedgers bounds what has to be written again when a ledger is passed.
	pageLedgers = 1 << 14
)

// roster is the accounts that have all been watched since a ledger.
type roster struct {
	Since    uint64   `json:"since"`
	Accounts []string `json:"accounts"`
}

// Book is the audit of one call that follows the ledger. Its changes must be
// stored, by way of [Book.Notes], with the batches that led to them. It is not
// safe for concurrent use.
type Book struct {
	note func(key string) ([]byte, error)
	// err is the first failure to read a note. Nothing counts after it.
	err error

	roster   roster
	accounts map[string]bool
	// roots finds an account by the key of its AccountRoot.
	roots map[string]string

	sets    map[string]spans
	changed map[string]bool
}

// Open returns the book in a notebook. Without one, the book starts empty.
func Open(ctx context.Context, notebook pipeline.Notebook) *Book {
	b := &Book{sets: map[string]spans{}, changed: map[string]bool{}}
	b.note = func(key string) ([]byte, error) {
		if notebook == nil {
			return nil, nil
		}
		return notebook.Note(ctx, key)
	}
	var stored roster
	_ = json.Unmarshal(b.read(rosterKey), &stored) // with none, nobody has been watched
	b.enrol(stored)
	return b
}

func (b *Book) enrol(r roster) {
	b.roster, b.accounts, b.roots = r, map[string]bool{}, map[string]string{}
	for _, account := range r.Accounts {
		id, _ := ledger.AccountID(account)
		key := sha512.Sum512(append([]byte{0, 'a'}, id[:]...))
		b.accounts[account], b.roots[fmt.Sprintf("%X", key[:32])] = true, account
	}
}

func (b *Book) read(key string) (data []byte) {
	if b.err == nil {
		data, b.err = b.note(key)
	}
	return data
}

func (b *Book) get(key string) spans {
	s, ok := b.sets[key]
	if !ok {
		s = decode(b.read(key))
		b.sets[key] = s
	}
	return s
}

func (b *Book) edit(key string, how func(spans, span) spans, x span) {
	b.sets[key], b.changed[key] = how(b.get(key), x), true
}

func (b *Book) editPassed(how func(spans, span) spans, x span) {
	for page := x.from / pageLedgers; page*pageLedgers < x.to; page++ {
		b.edit(fmt.Sprint(passedKey, page), how, span{max(x.from, page*pageLedgers), min(x.to, (page+1)*pageLedgers)})
	}
}

// Resume says where reading goes on. If the checkpoint has been moved back,
// what was recorded from there on is forgotten: it will be decided again.
func (b *Book) Resume(first uint64) {
	if extent := b.get(extentKey); extent.has(first) {
		again := span{first, extent[0].to}
		b.editPassed(spans.without, again)
		b.edit(owedKey, spans.without, again)
		b.edit(extentKey, spans.without, again)
	}
}

// Watch says which accounts, sorted, are watched from a ledger on. A reader of
// every ledger does not call it, and so goes on auditing the last set.
func (b *Book) Watch(first uint64, accounts []string) {
	rewound := first < b.roster.Since
	if !rewound && slices.Equal(accounts, b.roster.Accounts) {
		return
	}
	before := b.accounts
	b.enrol(roster{first, accounts})
	b.changed[rosterKey] = true
	for account := range before {
		if !b.accounts[account] {
			b.edit(watchedKey+account, spans.without, span{first, forever})
		}
	}
	for _, account := range accounts {
		if rewound || !before[account] {
			b.edit(watchedKey+account, spans.with, span{first, forever})
		}
	}
}

// Pass records that the ledgers first to last were not read.
func (b *Book) Pass(first, last uint64) {
	b.editPassed(spans.with, span{first, last + 1})
	b.edit(extentKey, spans.with, span{1, last + 1})
}

// Omission is a ledger that has turned out to be owed, and whose entry shows it.
type Omission struct {
	Ledger  uint64
	Account string
}

// Inspect returns what a transaction shows to have been left out.
func (b *Book) Inspect(tx *ledger.Transaction) []Omission {
	extent := b.get(extentKey)
	if len(extent) == 0 {
		return nil
	}
	var found []Omission
	for node, fields := range affected.Nodes(tx.Meta) {
		previous, ok := node.Get("PreviousTxnLgrSeq").Uint32()
		if !ok { // a deleted entry has it among its fields
			previous, _ = fields.Get("PreviousTxnLgrSeq").Uint32()
		}
		if !extent.has(uint64(previous)) {
			continue
		}
		for _, owner := range b.owners(node, fields) {
			if o := (Omission{uint64(previous), owner}); b.Claim(o) {
				found = append(found, o)
			}
		}
	}
	return found
}

// owners returns the accounts whose balance an entry holds, and "" for the rest.
func (b *Book) owners(node, fields ledger.Value) [2]string {
	text := func(v ledger.Value) string {
		t, _ := v.Text()
		return t
	}
	switch text(node.Get("LedgerEntryType")) {
	case "AccountRoot": // one that was only marked as touched has no fields
		return [2]string{text(fields.Get("Account")), b.roots[text(node.Get("LedgerIndex"))]}
	case "RippleState":
		return [2]string{text(fields.Get("LowLimit").Get("issuer")), text(fields.Get("HighLimit").Get("issuer"))}
	case "MPToken", "MPTokenIssuance":
		return [2]string{text(fields.Get("Account")), text(fields.Get("Issuer"))}
	}
	return [2]string{}
}

// Claim makes a ledger owed if it was passed over while the account was
// watched, and reports whether it did. It does so once for a ledger.
func (b *Book) Claim(o Omission) bool {
	if !b.accounts[o.Account] || !b.get(fmt.Sprint(passedKey, o.Ledger/pageLedgers)).has(o.Ledger) ||
		!b.get(watchedKey+o.Account).has(o.Ledger) {
		return false
	}
	b.editPassed(spans.without, span{o.Ledger, o.Ledger + 1})
	b.edit(owedKey, spans.with, span{o.Ledger, o.Ledger + 1})
	return true
}

// Owed returns the ledgers that have been claimed and not settled.
func (b *Book) Owed() []uint64 {
	var owed []uint64
	for _, x := range b.get(owedKey) {
		for index := x.from; index < x.to; index++ {
			owed = append(owed, index)
		}
	}
	return owed
}

// Settle records that an owed ledger has been read.
func (b *Book) Settle(index uint64) { b.edit(owedKey, spans.without, span{index, index + 1}) }

// Notes returns what has changed since the last call, or why the book is void.
func (b *Book) Notes() (map[string][]byte, error) {
	if b.err != nil || len(b.changed) == 0 {
		return nil, b.err
	}
	notes := map[string][]byte{}
	for key := range b.changed {
		notes[key] = b.sets[key].encode()
	}
	if b.changed[rosterKey] {
		notes[rosterKey], _ = json.Marshal(b.roster) // a number and strings
	}
	clear(b.changed)
	return notes, nil
}
