package route

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
)

// watches is a hash table from accounts to the rules that watch them. An account
// takes about 30 bytes, with no pointer for the collector to follow. In a map it
// takes 140, and a million of those are most of a process.
type watches struct {
	// lists has one for each rule. The first is never used, nor those in free.
	lists []watchList
	free  []uint32
	// buckets are the starts of chains. Their number is a power of two.
	buckets []link
	size    int
}

// watchList is one rule's accounts.
type watchList struct {
	entry   *entry
	watches []watch
}

type watch struct {
	key  key
	next link
}

// link names a watch. The zero link ends a chain.
type link struct{ list, watch uint32 }

// longestChains is the average length at which the buckets are doubled.
const longestChains = 2

// key stands for an account with its tag, so an address with thousands of tags is
// found as fast as any other. It is 128 bits of SHA-256 under a secret of this
// process: no two accounts share one by chance, and nobody can search for two that do.
type key [16]byte

var secret = rand.Text()[:16]

func keyOf(a Account) key {
	text := append(append(make([]byte, 0, 64), secret...), a.Address...)
	if a.Tag == nil {
		text = append(text, 0)
	} else {
		text = append(binary.BigEndian.AppendUint32(text, *a.Tag), 1)
	}
	sum := sha256.Sum256(text)
	return key(sum[:])
}

func (w *watches) bucket(k key) *link {
	return &w.buckets[binary.LittleEndian.Uint64(k[:])&uint64(len(w.buckets)-1)]
}

func (w *watches) at(l link) *watch { return &w.lists[l.list].watches[l.watch] }

// add returns the number by which the accounts are removed.
func (w *watches) add(e *entry, accounts []Account) (list uint32) {
	if w.size += len(accounts); w.size > longestChains*len(w.buckets) {
		w.grow()
	}
	if last := len(w.free) - 1; last >= 0 {
		list, w.free = w.free[last], w.free[:last]
	} else {
		list, w.lists = uint32(len(w.lists)), append(w.lists, watchList{})
	}
	w.lists[list] = watchList{e, make([]watch, len(accounts))}
	for i, a := range accounts {
		w.lists[list].watches[i].key = keyOf(a)
	}
	w.chain(list)
	return list
}

func (w *watches) grow() {
	if w.lists == nil {
		w.lists = make([]watchList, 1)
	}
	n := max(1, len(w.buckets))
	for w.size > longestChains*n {
		n *= 2
	}
	w.buckets = make([]link, n)
	for list := range w.lists {
		w.chain(uint32(list))
	}
}

func (w *watches) chain(list uint32) {
	all := w.lists[list].watches
	for i := range all {
		first := w.bucket(all[i].key)
		all[i].next, *first = *first, link{list, uint32(i)}
	}
}

func (w *watches) remove(list uint32) {
	all := w.lists[list].watches
	// Backwards, since each was put before the earlier ones.
	for i := len(all) - 1; i >= 0; i-- {
		to := w.bucket(all[i].key)
		for *to != (link{list, uint32(i)}) {
			to = &w.at(*to).next
		}
		*to = all[i].next
	}
	w.lists[list], w.free = watchList{}, append(w.free, list)
	if w.size -= len(all); w.size == 0 {
		*w = watches{}
	}
}

// visit calls fn for each rule that watches exactly this account. There must be some watch.
func (w *watches) visit(a Account, fn func(*entry)) {
	k := keyOf(a)
	for l := *w.bucket(k); l.list != 0; l = w.at(l).next {
		if w.at(l).key == k {
			fn(w.lists[l.list].entry)
		}
	}
}
