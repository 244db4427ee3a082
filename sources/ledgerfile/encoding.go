package ledgerfile

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"
)

// OpenText returns as UTF-8 what may be gzipped or in UTF-16. It goes by content,
// since standard input has no name. A byte-order mark stays.
func OpenText(r io.Reader) (io.Reader, error) {
	input, start, err := peek(r)
	if err == nil && start == [2]byte{0x1f, 0x8b} {
		var unzipped *gzip.Reader
		if unzipped, err = gzip.NewReader(input); err == nil {
			input, start, err = peek(unzipped)
		}
		if err != nil {
			err = fmt.Errorf("the gzip data is damaged or cut short: %w", err)
		}
	}
	switch {
	case err != nil:
		return nil, err
	// JSON starts with an ASCII character, so a zero beside it means UTF-16.
	case start == [2]byte{0xff, 0xfe} || start[0] != 0 && start[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder().Reader(input), nil
	case start == [2]byte{0xfe, 0xff} || start[0] == 0 && start[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder().Reader(input), nil
	}
	return input, nil
}

// peek returns the first two bytes, or zeros if the input is shorter.
func peek(r io.Reader) (io.Reader, [2]byte, error) {
	buffered := bufio.NewReader(r)
	start, err := buffered.Peek(2)
	if errors.Is(err, io.EOF) {
		return buffered, [2]byte{}, nil
	}
	if err != nil {
		return nil, [2]byte{}, err
	}
	return buffered, [2]byte(start), nil
}
