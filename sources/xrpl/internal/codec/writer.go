package codec

import (
	"encoding/binary"
	"slices"
	"strconv"
)

// word is a short text in halves of a fixed size, which are copied without a call.
type word struct {
	head, tail [wordSize / 2]byte
	size       int
}

const wordSize = 64

func newWord[T string | []byte](text T) (w word) {
	w.size = len(text)
	copy(w.tail[:max(0, len(text)-len(w.head))], text[copy(w.head[:], text):])
	return w
}

// put copies the word to the start of room, and may spoil the rest of a word's size.
func (w *word) put(room []byte) {
	if *(*[wordSize / 2]byte)(room) = w.head; w.size > wordSize/2 {
		*(*[wordSize / 2]byte)(room[wordSize/2:]) = w.tail
	}
}

// newKey returns what precedes a field's value.
func newKey(name string) *word { return new(newWord(`"` + name + `":`)) }

// noKey is the key of an array's element.
var noKey = new(word)

// writer writes JSON, and its index as it goes. Nothing that it writes needs an
// escape. Each value is followed by a comma, which the end of its container
// takes back.
//
// It runs for every field of every ledger, so it makes room once for each value
// and then fills the buffer in place. Transactions are cut from large blocks, and
// never copied.
type writer struct {
	buffer []byte
	size   int // of what has been written
	spans  []Span
	// addresses remembers recent ones, since few accounts are named many times.
	addresses *[4096]address
}

type address struct {
	id [3]uint64 // its 20 bytes, which overlap
	word
}

// begin writes a key, and returns the room after it: that for a word, in quotes,
// and for extra bytes. The value is put at its start, and finish is then called.
func (w *writer) begin(key *word, extra int) []byte {
	if w.size+3*wordSize+extra > len(w.buffer) || len(w.spans) == cap(w.spans) {
		w.grow(extra)
	}
	room := w.buffer[w.size:]
	key.put(room)
	return room[key.size:]
}

// blockSize is how much text is allocated at once: that of some 40 transactions.
const blockSize = 128 << 10

// grow moves what has been written to new blocks.
func (w *writer) grow(extra int) {
	if need := w.size + 3*wordSize + extra; need > len(w.buffer) {
		w.buffer = append(make([]byte, 0, max(2*need, blockSize)), w.buffer[:w.size]...)
		w.buffer = w.buffer[:cap(w.buffer)]
	}
	if len(w.spans) == cap(w.spans) {
		w.spans = append(make([]Span, 0, max(2*len(w.spans), blockSize/32)), w.spans...)
	}
}

// cut gives away what has been written, and goes on in the rest of the blocks.
func (w *writer) cut() ([]byte, []Span) {
	data, spans := w.buffer[:w.size-1:w.size-1], slices.Clip(w.spans)
	w.buffer, w.size, w.spans = w.buffer[w.size:], 0, w.spans[len(spans):]
	return data, spans
}

// finish indexes a value of n bytes.
func (w *writer) finish(key *word, n int) {
	start := w.size + key.size
	w.spans = append(w.spans, NewSpan(start, start+n, max(0, key.size-len(`"":`))))
	w.buffer[start+n], w.size = ',', start+n+1
}

// open starts an object or array, and returns its place in the index.
func (w *writer) open(key *word, bracket byte) int {
	w.begin(key, 0)[0] = bracket
	w.finish(key, 1)
	w.size--
	return len(w.spans) - 1
}

func (w *writer) close(span int, bracket byte) {
	if w.buffer[w.size-1] == ',' {
		w.size--
	}
	if w.size+2 > len(w.buffer) {
		w.grow(0)
	}
	w.buffer[w.size], w.buffer[w.size+1] = bracket, ','
	w.spans[span].Close(w.size+1, len(w.spans)-span-1)
	w.size += 2
}

// quote starts a string, which is appended to the result and passed to unquote.
func (w *writer) quote(key *word, extra int) []byte { return append(w.begin(key, extra)[:0], '"') }

func (w *writer) unquote(key *word, text []byte) { w.finish(key, len(append(text, '"'))) }

func (w *writer) word(key, text *word) {
	room := w.begin(key, 0)
	text.put(room[1:])
	room[0], room[1+text.size] = '"', '"'
	w.finish(key, text.size+2)
}

func (w *writer) text(key *word, text string) {
	w.unquote(key, append(w.quote(key, len(text)), text...))
}

func (w *writer) hex(key *word, data []byte) {
	room, end := w.begin(key, 2*len(data)), 2*len(data)+1
	putHex(room[1:], data)
	room[0], room[end] = '"', '"'
	w.finish(key, end+1)
}

func (w *writer) number(key *word, n uint64) {
	w.finish(key, len(appendUint(w.begin(key, 0)[:0], n)))
}

// digits writes a whole number in quotes.
func (w *writer) digits(key *word, negative bool, n uint64) {
	text := w.quote(key, 0)
	if negative && n != 0 {
		text = append(text, '-')
	}
	w.unquote(key, appendUint(text, n))
}

func (w *writer) signed(key *word, n int64) {
	w.finish(key, len(strconv.AppendInt(w.begin(key, 0)[:0], n, 10)))
}

func (w *writer) currency(key *word, currency []byte) {
	w.unquote(key, appendCurrency(w.quote(key, 0), currency))
}

func (w *writer) address(key *word, id []byte) {
	if w.addresses == nil {
		w.addresses = new([4096]address) // apart, where the collector need not read it
	}
	known := &w.addresses[int(id[18]&0xf)<<8|int(id[19])]
	a, b, c := binary.LittleEndian.Uint64(id), binary.LittleEndian.Uint64(id[8:]), binary.LittleEndian.Uint64(id[12:])
	if known.size == 0 || known.id[0] != a || known.id[1] != b || known.id[2] != c {
		known.id, known.word = [3]uint64{a, b, c}, newWord(AppendAddress(make([]byte, 0, wordSize), [20]byte(id)))
	}
	w.word(key, &known.word)
}
