package xrpltest

import (
	"slices"
	"sync"
)

// history is the ledgers that a server has.
type history struct {
	ledgers   map[uint64]*shelved
	stretches []*stretch
	oldest    uint64
	newest    Ledger
}

// shelved is a ledger with its replies, each encoded when first asked for.
type shelved struct {
	Ledger
	once    [4]sync.Once
	results [4][]byte
	filing  sync.Once
	files   []filed
}

func (h *history) add(l Ledger) {
	if h.ledgers == nil {
		h.ledgers, h.oldest = map[uint64]*shelved{}, l.index
	}
	h.ledgers[l.index] = &shelved{Ledger: l}
	h.oldest = min(h.oldest, l.index)
	if l.quiet != nil {
		h.stretches, h.oldest = append(h.stretches, l.quiet), min(h.oldest, l.quiet.first)
	}
	if l.index >= h.newest.index {
		h.newest = l
	}
}

// find returns a function that gives a ledger, or nil, and needs no lock.
func (h *history) find(index uint64) func() *shelved {
	l := h.ledgers[index]
	for i := 0; l == nil && i < len(h.stretches); i++ {
		if s := h.stretches[i]; s.first <= index && index < s.last && h.ledgers[s.last] != nil {
			return func() *shelved { return &shelved{Ledger: s.ledger(index)} }
		}
	}
	return func() *shelved { return l }
}

// unbroken returns the ledgers that lead to the newest without a hole, which is
// as far back as rippled searches: those that are held, and the index of the first.
func (h *history) unbroken() (held []*shelved, oldest uint64) {
	oldest = h.newest.index + 1
	for l := h.ledgers[oldest-1]; l != nil; l = h.ledgers[oldest-1] {
		if held, oldest = append(held, l), l.index; l.quiet != nil {
			oldest = l.quiet.first
		}
	}
	slices.Reverse(held)
	return held, oldest
}

func (s *shelved) result(v view, clio bool) []byte {
	form := v.version - 1
	if v.binary {
		form += 2
	}
	s.once[form].Do(func() {
		l := s.Ledger
		if clio {
			l.transactions = slices.Clone(l.transactions)
			slices.Reverse(l.transactions)
		}
		s.results[form] = l.render(v)
	})
	return s.results[form]
}
