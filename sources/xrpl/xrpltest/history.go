package xrpltest

import (
	"slices"
	"sync"
)

// history is the ledgers that a server has.
type history struct {
	ledgers map[uint64]*shelved
	oldest  uint64
	newest  Ledger
}

// shelved is a ledger with its replies, each encoded when first asked for.
type shelved struct {
	Ledger
	once    [2]sync.Once
	results [2][]byte
}

func (h *history) add(l Ledger) {
	if h.ledgers == nil {
		h.ledgers, h.oldest = map[uint64]*shelved{}, l.index
	}
	h.ledgers[l.index] = &shelved{Ledger: l}
	h.oldest = min(h.oldest, l.index)
	if l.index >= h.newest.index {
		h.newest = l
	}
}

func (s *shelved) result(version int, clio bool) []byte {
	s.once[version-1].Do(func() {
		l := s.Ledger
		if clio {
			l.transactions = slices.Clone(l.transactions)
			slices.Reverse(l.transactions)
		}
		s.results[version-1] = l.JSON(version)
	})
	return s.results[version-1]
}
