package jsonl

import (
	"bytes"
	"io"
)

// stream writes to something that cannot take bytes back, so it mends a line
// that a short write tore by finishing it before the next.
type stream struct {
	w    io.Writer
	owed []byte
}

func (s *stream) write(lines []byte) error {
	torn := len(s.owed) > 0
	if torn {
		lines = append(s.owed, lines...)
	}
	n, err := s.w.Write(lines)
	if n > 0 {
		torn = lines[n-1] != '\n'
	}
	s.owed = nil
	if rest := lines[n:]; torn {
		s.owed = bytes.Clone(rest[:bytes.IndexByte(rest, '\n')+1])
	}
	if err == nil && n < len(lines) {
		return io.ErrShortWrite
	}
	return err
}
