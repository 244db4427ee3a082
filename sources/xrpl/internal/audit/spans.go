package audit

import (
	"encoding/binary"
	"math"
	"slices"
	"sort"
)

// forever is beyond every ledger: an index has 32 bits.
const forever = math.MaxUint32 + 1

// span is the ledgers from one index up to, and not including, another.
type span struct{ from, to uint64 }

// spans is a set of ledgers, in order, with a gap between any two.
type spans []span

func (s spans) has(index uint64) bool {
	i := sort.Search(len(s), func(i int) bool { return s[i].to > index })
	return i < len(s) && s[i].from <= index
}

// touching returns the part of s that overlaps or adjoins a span.
func (s spans) touching(x span) (i, j int) {
	return sort.Search(len(s), func(i int) bool { return s[i].to >= x.from }),
		sort.Search(len(s), func(i int) bool { return s[i].from > x.to })
}

func (s spans) with(x span) spans {
	i, j := s.touching(x)
	if i < j {
		x = span{min(x.from, s[i].from), max(x.to, s[j-1].to)}
	}
	return slices.Replace(s, i, j, x)
}

func (s spans) without(x span) spans {
	i, j := s.touching(x)
	var left spans
	if i < j && s[i].from < x.from {
		left = append(left, span{s[i].from, x.from})
	}
	if i < j && s[j-1].to > x.to {
		left = append(left, span{x.to, s[j-1].to})
	}
	return slices.Replace(s, i, j, left...)
}

// encode gives each span as two varints: the gap before it, and its length.
func (s spans) encode() []byte {
	var data []byte
	var end uint64
	for _, x := range s {
		data, end = binary.AppendUvarint(binary.AppendUvarint(data, x.from-end), x.to-x.from), x.to
	}
	return data
}

// decode reads as far as the data makes sense.
func decode(data []byte) spans {
	var s spans
	for end := uint64(0); ; end = s[len(s)-1].to {
		gap, n := binary.Uvarint(data)
		length, m := binary.Uvarint(data[max(n, 0):])
		if n <= 0 || m <= 0 || gap == 0 || length == 0 || gap > forever || length > forever {
			return s
		}
		s, data = append(s, span{end + gap, end + gap + length}), data[n+m:]
	}
}
