package codec

// Span locates a JSON value. What the value contains follows it in an index. Its
// key, if it has one, ends two bytes before it, as in compact JSON.
//
// A ledger has thousands, so it is small.
type Span struct {
	Start, End uint32
	sizes      uint32
}

const keyBits = 6

// LongKey is the size that a span states for every key of at least that size.
const LongKey = 1<<keyBits - 1

// NewSpan returns the span of a value that contains no others.
func NewSpan(start, end, keySize int) Span {
	return Span{uint32(start), uint32(end), uint32(keySize)}
}

// Close ends an object or array, which contains fewer than 1<<26 values.
func (s *Span) Close(end, inside int) {
	s.End, s.sizes = uint32(end), s.sizes|uint32(inside)<<keyBits
}

// KeySize is at most [LongKey], and 0 for an array's element.
func (s *Span) KeySize() uint32 { return s.sizes & LongKey }

// Inside returns how many values it contains, at any depth.
func (s *Span) Inside() uint32 { return s.sizes >> keyBits }
