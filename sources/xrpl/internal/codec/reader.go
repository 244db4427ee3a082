package codec

import (
	"errors"
	"fmt"
)

const (
	// MaxLength is the most bytes that a length prefix can state, and so the
	// most in a transaction or in its metadata.
	MaxLength = 918744
	// maxDepth is how deep objects and arrays may nest. Servers stop at 10.
	maxDepth = 16
)

// The bits of an amount's first byte, and of a path step's.
const (
	amountToken    = 0x80
	amountPositive = 0x40
	amountMPT      = 0x20

	stepAccount  = 0x01
	stepCurrency = 0x10
	stepIssuer   = 0x20
	stepMPT      = 0x40
	pathEnd      = 0xff
	pathSetEnd   = 0x00
)

// noAccount stands where a token's issuer would, to mark an issue as an MPT.
var noAccount = [20]byte{19: 1}

// reader finds where fields and their values end. After a fault it gives zeros,
// so callers need only look at err once in each round of a loop.
type reader struct {
	data  []byte
	at    int
	field Field // the last one begun, and
	start int   // where it began
	err   error
}

var zeros [64]byte

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		place := fmt.Sprintf("byte %d", r.start)
		if r.field != 0 {
			place = fmt.Sprintf("%s at %s", r.field, place)
		}
		r.err = fmt.Errorf("%s: %s", place, fmt.Sprintf(format, args...))
	}
	r.at = len(r.data)
}

func (r *reader) more() bool { return r.at < len(r.data) }

func (r *reader) take(n int) []byte {
	if n > len(r.data)-r.at {
		return r.cutShort(n)
	}
	r.at += n
	return r.data[r.at-n : r.at]
}

func (r *reader) cutShort(n int) []byte {
	r.fail("the data is cut short: %d more bytes are needed, and %d are left", n, len(r.data)-r.at)
	return zeros[:min(n, len(zeros))]
}

func (r *reader) octet() byte {
	if r.at < len(r.data) {
		r.at++
		return r.data[r.at-1]
	}
	return r.cutShort(1)[0]
}

// next reads the start of a field.
func (r *reader) next() Field {
	r.field, r.start = 0, r.at
	first := r.octet()
	kind, code := first>>4, first&0xf
	if kind == 0 {
		kind = r.longCode()
	}
	if code == 0 {
		code = r.longCode()
	}
	r.field = Field(kind)<<8 | Field(code)
	return r.field
}

func (r *reader) longCode() byte {
	code := r.octet()
	if code < 16 {
		r.fail("no field starts like this: the code %d takes no byte of its own", code)
	}
	return code
}

// member reads the start of an object's next field, and returns zero at the
// object's end or a fault. The outermost object has no end mark.
func (r *reader) member(previous Field, depth int) Field {
	if r.more() { // nearly every field starts with one byte, and is in order
		first := r.data[r.at]
		if f := Field(first>>4)<<8 | Field(first&0xf); f > previous && first > 0xf && first&0xf != 0 && f < ObjectEnd {
			r.field, r.start = f, r.at
			r.at++
			return f
		}
	} else if depth == 0 {
		return 0
	}
	f := r.next()
	switch {
	case r.err != nil, f == ObjectEnd && depth > 0:
	case f == ObjectEnd || f == ArrayEnd:
		r.fail("it ends what was not begun")
	case f <= previous:
		r.fail("it is repeated or out of order, after %s", previous)
	case depth > maxDepth:
		r.fail("objects are nested deeper than %d levels", maxDepth)
	default:
		return f
	}
	return 0
}

// element is member for an array.
func (r *reader) element() Field {
	f := r.next()
	switch {
	case r.err != nil, f == ArrayEnd:
	case f.Type() != Object || f == ObjectEnd:
		r.fail("an array holds only objects")
	default:
		return f
	}
	return 0
}

// prefixed reads a length, and that many bytes.
func (r *reader) prefixed() []byte {
	n := int(r.octet())
	switch {
	case n <= 192:
	case n <= 240:
		n = 193 + (n-193)<<8 + int(r.octet())
	default:
		n = 12481 + (n-241)<<16 + int(r.octet())<<8 + int(r.octet())
	}
	if n > MaxLength {
		r.fail("its length of %d is over the limit of %d", n, MaxLength)
		return nil
	}
	return r.take(n)
}

// value reads a value of any type, and returns it without a length prefix.
func (r *reader) value(t Type, depth int) []byte {
	if size := t.Size(); size > 0 {
		return r.take(size)
	}
	start := r.at
	switch t {
	case Blob, AccountID, Vector256:
		return r.prefixed()
	case Amount:
		switch first := r.octet(); {
		case first&amountToken != 0:
			r.take(47)
		case first&amountMPT != 0:
			r.take(32)
		default:
			r.take(7)
		}
	case Issue:
		if [20]byte(r.take(20)) != [20]byte{} && [20]byte(r.take(20)) == noAccount {
			r.take(4)
		}
	case Bridge:
		for range 2 {
			r.prefixed()
			r.value(Issue, depth)
		}
	case PathSet:
		r.skipPaths()
	case Object:
		for f := r.member(0, depth+1); f != 0; f = r.member(f, depth+1) {
			r.value(f.Type(), depth+1)
		}
	case Array:
		for r.element() != 0 {
			r.value(Object, depth+1)
		}
	default:
		r.fail("its type is unknown to this release, so nothing after it can be read: upgrade")
	}
	return r.data[start:r.at]
}

func (r *reader) skipPaths() {
	for mask := r.octet(); mask != pathSetEnd; mask = r.octet() {
		if mask == pathEnd {
			continue
		}
		if mask&^(stepAccount|stepCurrency|stepIssuer|stepMPT) != 0 || mask&stepCurrency != 0 && mask&stepMPT != 0 {
			r.fail("a step has the unknown kind %#02x", mask)
		}
		for _, part := range stepParts {
			if mask&part.bit != 0 {
				r.take(part.kind.Size())
			}
		}
	}
}

// stepParts are what a path step may have, in order.
var stepParts = [...]struct {
	bit  byte
	kind Type
	key  *word
}{
	{stepAccount, Hash160, keyAccount}, {stepCurrency, Currency, keyCurrency},
	{stepMPT, Hash192, keyMPTIssuanceID}, {stepIssuer, Hash160, keyIssuer},
}

// Part is one field of an object.
type Part struct {
	Field Field
	// Value has no length prefix. Raw is the whole field, as it is signed.
	Value, Raw []byte
}

// Parts is an object's fields, in order.
type Parts []Part

// Split returns the outermost fields of an object. Beside an error, it returns
// those before the fault.
func Split(object []byte) (Parts, error) {
	if len(object) == 0 {
		return nil, errors.New("it is empty")
	}
	r := reader{data: object}
	parts := make(Parts, 0, 8)
	for f := r.member(0, 0); f != 0; f = r.member(f, 0) {
		start := r.start
		if value := r.value(f.Type(), 0); r.err == nil {
			parts = append(parts, Part{f, value, object[start:r.at]})
		}
	}
	return parts, r.err
}

// Get returns a field's value, or nil.
func (p Parts) Get(f Field) []byte {
	for i := range p {
		if p[i].Field == f {
			return p[i].Value
		}
	}
	return nil
}

// Uint returns a field of up to 32 bits, and whether it is there.
func (p Parts) Uint(f Field) (uint32, bool) {
	value := p.Get(f)
	return uint32(unsigned(value)), value != nil
}

func unsigned(value []byte) (n uint64) {
	for _, b := range value {
		n = n<<8 | uint64(b)
	}
	return n
}

// AppendLength appends the prefix for a length of at most [MaxLength].
func AppendLength(dst []byte, n int) []byte {
	switch {
	case n <= 192:
		return append(dst, byte(n))
	case n <= 12480:
		n -= 193
		return append(dst, byte(193+n>>8), byte(n))
	}
	n -= 12481
	return append(dst, byte(241+n>>16), byte(n>>8), byte(n))
}
