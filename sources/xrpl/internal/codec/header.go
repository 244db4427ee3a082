package codec

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// ErrMismatch marks data that does not reproduce a hash which it should.
var ErrMismatch = errors.New("the hashes do not fit")

// ErrNotBinary marks a reply that has no binary header.
var ErrNotBinary = errors.New("the reply has no ledger_data")

const (
	headerSize = 118
	// epoch is 2000-01-01T00:00:00Z in Unix time.
	epoch = 946684800
)

// Time converts a time as ledgers keep it, in seconds since the year 2000.
func Time(seconds uint32) time.Time { return time.Unix(epoch+int64(seconds), 0).UTC() }

// Seconds is the reverse of [Time].
func Seconds(t time.Time) uint32 { return uint32(t.Unix() - epoch) }

// Header is what a ledger's hash is made of, in that order.
type Header struct {
	Index                      uint32
	Drops                      uint64
	Parent, TxRoot, StateRoot  Hash
	ParentCloseTime, CloseTime uint32
	Resolution, CloseFlags     uint8
}

// ParseHeader reads a header's bytes.
func ParseHeader(data []byte) (h Header, err error) {
	if len(data) != headerSize {
		return h, fmt.Errorf("the header has %d bytes instead of %d", len(data), headerSize)
	}
	_, err = binary.Decode(data, binary.BigEndian, &h)
	return h, err
}

// Bytes is the reverse of [ParseHeader].
func (h Header) Bytes() []byte {
	data, _ := binary.Append(make([]byte, 0, headerSize), binary.BigEndian, h) // all its fields have a fixed size
	return data
}

// Hash returns the ledger's hash.
func (h Header) Hash() Hash { return Sum([]byte("LWR\x00"), h.Bytes()) }

// ReadHeader reads the ledger_data of a reply, and compares it with the index
// and hash beside it, where those are given. They may give [ErrMismatch].
func ReadHeader(ledgerData string, index uint32, hash string) (Header, error) {
	data, err := hex.DecodeString(ledgerData)
	if err != nil {
		return Header{}, fmt.Errorf("ledger_data is not hex: %w", err)
	}
	h, err := ParseHeader(data)
	if err != nil {
		return Header{}, err
	}
	if stated, err := ParseHash(hash); hash != "" && (err != nil || stated != h.Hash()) {
		return h, fmt.Errorf("%w: the header gives the hash %s, and the reply says %.70q", ErrMismatch, h.Hash(), hash)
	}
	if index != 0 && index != h.Index {
		return h, fmt.Errorf("%w: the header is that of ledger %d", ErrMismatch, h.Index)
	}
	return h, nil
}

// ReadHeaderReply is [ReadHeader] for a reply to "ledger" with "binary": true,
// with or without its wrapper. It gives [ErrNotBinary] for one in JSON.
func ReadHeaderReply(reply []byte) (Header, error) {
	type result struct {
		Ledger struct {
			Data string `json:"ledger_data"`
		} `json:"ledger"`
		Hash  string      `json:"ledger_hash"`
		Index json.Number `json:"ledger_index"`
	}
	var outer struct {
		result
		Result *result `json:"result"`
	}
	if err := json.Unmarshal(reply, &outer); err != nil {
		return Header{}, fmt.Errorf("read the reply: %w", err)
	}
	r := cmp.Or(outer.Result, &outer.result)
	if r.Ledger.Data == "" {
		return Header{}, ErrNotBinary
	}
	index, _ := r.Index.Int64() // zero, if there is none
	return ReadHeader(r.Ledger.Data, uint32(index), r.Hash)
}
