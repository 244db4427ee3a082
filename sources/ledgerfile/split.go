package ledgerfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

const (
	readSize      = 64 << 10
	byteOrderMark = "\uFEFF"
)

var (
	newline = []byte{'\n'}

	errCutShort = errors.New("the input ends in the middle of the JSON that starts here: it was cut short, so save it again")
	errTooLarge = fmt.Errorf("the value that starts here is over the limit of %d MiB: save one ledger in each value", ledger.MaxSize>>20)
	errTooDeep  = fmt.Errorf("the JSON is nested deeper than %d levels", ledger.MaxDepth)
)

// value is a JSON object and where it was found.
type value struct {
	data    []byte
	line    int
	element int // its place in a top-level array, from 1; or 0
}

// splitter cuts a stream into the objects at its top level or in arrays there.
// It only finds where each ends, and leaves their syntax to the decoder.
type splitter struct {
	input  io.Reader
	buffer []byte
	start  int // of what has not been consumed
	line   int
	err    error // of the input, once what it gave is used up

	arrays    int // how many are open
	arrayLine int
	elements  int
	last      byte // the last of "[", "," and "}", which stands for any element
}

func newSplitter(input io.Reader) *splitter { return &splitter{input: input, line: 1} }

// next returns the next object, or io.EOF. Beside any other error, the value
// says where the fault is.
func (s *splitter) next() (value, error) {
	if err := s.skipToObject(); err != nil {
		if errors.Is(err, errCutShort) {
			return value{line: s.arrayLine}, err
		}
		return value{line: s.line}, err
	}
	v := value{line: s.line}
	if s.arrays > 0 {
		s.elements++
		v.element = s.elements
	}
	size, err := s.measureObject()
	if err != nil {
		v.data = s.unread()
		return v, err
	}
	// Records outlive the buffer.
	v.data = bytes.Clone(s.unread()[:size])
	s.start += size
	s.line += bytes.Count(v.data, newline)
	s.last = '}'
	return v, nil
}

func (s *splitter) skipToObject() error {
	for {
		if !s.have(1) {
			return s.ended(s.arrays > 0)
		}
		needsComma := s.arrays > 0 && s.last == '}'
		switch c := s.unread()[0]; {
		case c == '{' && !needsComma:
			return nil
		case c == '\n':
			s.line++
		case c == ' ' || c == '\t' || c == '\r':
		// Files that were joined have a mark before each part.
		case c == byteOrderMark[0] && s.have(3) && string(s.unread()[:3]) == byteOrderMark:
			s.start += 2
		case c == '[' && !needsComma:
			if s.arrays == 0 {
				s.arrayLine, s.elements = s.line, 0
			}
			if s.arrays++; s.arrays > ledger.MaxDepth {
				return errTooDeep
			}
			s.last = '['
		case c == ',' && needsComma:
			s.last = ','
		case c == ']' && s.arrays > 0 && s.last != ',':
			s.arrays--
			s.last = '}'
		case needsComma:
			return fmt.Errorf("malformed JSON: found %s where the array needs a comma or its end", s.excerpt())
		default:
			return fmt.Errorf(`found %s where a JSON object should start: save the server's reply to "ledger", "tx" or "account_tx" as it came`, s.excerpt())
		}
		s.start++
	}
}

// measureObject returns the length of the object that the unread bytes start
// with, and reads no more input than that takes.
func (s *splitter) measureObject() (int, error) {
	scan := objectScan{depth: s.arrays, outside: s.arrays}
	for {
		data := s.unread()
		switch scan.advance(data[:min(len(data), ledger.MaxSize)]) {
		case scanComplete:
			return scan.at, nil
		case scanTooDeep:
			return 0, errTooDeep
		case scanMalformed:
			return 0, syntaxErrorIn(data[:scan.at+1], errors.New("malformed JSON"))
		}
		if len(data) >= ledger.MaxSize {
			return 0, errTooLarge
		}
		if !s.have(len(data) + 1) {
			return 0, syntaxErrorIn(s.unread(), s.ended(true))
		}
	}
}

// syntaxErrorIn returns the first fault in the start of a value, if it has one
// besides being unfinished. A line that was cut short has: the next one.
func syntaxErrorIn(partial []byte, otherwise error) error {
	var syntax *json.SyntaxError
	if errors.As(json.NewDecoder(bytes.NewReader(partial)).Decode(new(json.RawMessage)), &syntax) {
		return syntax
	}
	return otherwise
}

// ended says what the end of the input means.
func (s *splitter) ended(midway bool) error {
	switch {
	case errors.Is(s.err, io.EOF) && midway:
		return errCutShort
	case errors.Is(s.err, io.EOF):
		return io.EOF
	case errors.Is(s.err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the input was cut short, so save it again: %w", s.err)
	}
	return fmt.Errorf("read: %w", s.err)
}

func (s *splitter) unread() []byte { return s.buffer[s.start:] }

func (s *splitter) excerpt() string {
	line, _, _ := bytes.Cut(s.unread(), newline)
	return fmt.Sprintf("%.30q", bytes.TrimRight(line, "\r"))
}

// have reads until n bytes are unread, and reports whether there are.
func (s *splitter) have(n int) bool {
	for len(s.unread()) < n && s.err == nil {
		if cap(s.buffer)-len(s.buffer) < readSize {
			room := s.buffer[:0]
			if kept := len(s.unread()); kept+readSize > cap(s.buffer)/2 {
				room = make([]byte, 0, min(2*(kept+readSize), ledger.MaxSize+2*readSize))
			}
			s.buffer, s.start = append(room, s.unread()...), 0
		}
		var read int
		read, s.err = s.input.Read(s.buffer[len(s.buffer):cap(s.buffer)])
		s.buffer = s.buffer[:len(s.buffer)+read]
	}
	return len(s.unread()) >= n
}
