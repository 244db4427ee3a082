// Package synth makes what a network would: binary transactions, ledgers with
// real hashes, and signed lists, manifests and validations. It is for tests and
// the simulated server only. Its keys come from seeds, so they protect nothing.
package synth

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

type object map[string]json.RawMessage

// Encode returns the canonical bytes of a transaction, metadata or other object
// in JSON. What servers add is left out: names in lower case, and DeliverMax,
// which stands for a missing Amount. Any other unknown name is an error.
func Encode(data []byte) ([]byte, error) {
	var e encoder
	e.fields(data)
	return e.out, e.err
}

// encoder keeps its first fault, and goes on with zero values.
type encoder struct {
	out []byte
	err error
}

func (e *encoder) check(err error) {
	if e.err == nil {
		e.err = err
	}
}

func parse[T any](e *encoder, data []byte) (value T) {
	e.check(json.Unmarshal(data, &value))
	return value
}

func (e *encoder) fields(data []byte) {
	o := parse[object](e, data)
	if o["DeliverMax"] != nil && o["Amount"] == nil {
		o["Amount"] = o["DeliverMax"]
	}
	values := map[codec.Field]json.RawMessage{}
	for name, value := range o {
		if f := codec.FieldNamed(name); f != 0 {
			values[f] = value
		} else if name != "DeliverMax" && (name == "" || name[0] < 'a') {
			e.check(fmt.Errorf("%q is no field", name))
		}
	}
	for _, f := range slices.Sorted(maps.Keys(values)) {
		if e.err != nil {
			return
		}
		e.out = AppendField(e.out, f)
		if e.value(f, values[f]); e.err != nil {
			e.err = fmt.Errorf("%s: %w", f, e.err)
		}
	}
}

// AppendField appends the bytes with which a field starts.
func AppendField(dst []byte, f codec.Field) []byte {
	first := len(dst)
	dst = append(dst, 0)
	for _, code := range []byte{byte(f >> 8), byte(f)} {
		if dst[first] <<= 4; code < 16 {
			dst[first] |= code
		} else {
			dst = append(dst, code)
		}
	}
	return dst
}

func (e *encoder) value(f codec.Field, data []byte) {
	switch t := f.Type(); t {
	case codec.Object:
		e.fields(data)
		e.out = AppendField(e.out, codec.ObjectEnd)
	case codec.Array:
		for _, wrapped := range parse[[]json.RawMessage](e, data) {
			e.fields(wrapped)
		}
		e.out = AppendField(e.out, codec.ArrayEnd)
	case codec.UInt8, codec.UInt16, codec.UInt32, codec.UInt64, codec.Int32, codec.Int64:
		e.integer(f, string(bytes.Trim(data, `"`)))
	case codec.Blob:
		e.prefixed(e.hex(data, 0))
	case codec.AccountID:
		e.prefixed(e.account(data))
	case codec.Vector256:
		var joined []byte
		for _, hash := range parse[[]json.RawMessage](e, data) {
			joined = append(joined, e.hex(hash, 32)...)
		}
		e.prefixed(joined)
	case codec.Amount:
		e.amount(data)
	case codec.Number:
		e.number(parse[string](e, data))
	case codec.Currency:
		e.put(e.currency(data))
	case codec.Issue:
		e.issue(data)
	case codec.Bridge:
		o := parse[object](e, data)
		for _, side := range []string{"Locking", "Issuing"} {
			e.prefixed(e.account(o[side+"ChainDoor"]))
			e.issue(o[side+"ChainIssue"])
		}
	case codec.PathSet:
		e.paths(data)
	default:
		e.put(e.hex(data, t.Size()))
	}
}

func (e *encoder) put(parts ...[]byte) {
	for _, part := range parts {
		e.out = append(e.out, part...)
	}
}

func (e *encoder) prefixed(value []byte) {
	if len(value) > codec.MaxLength {
		e.check(errors.New("it is too long"))
	}
	e.out = append(codec.AppendLength(e.out, len(value)), value...)
}

func (e *encoder) integer(f codec.Field, text string) {
	for code, name := range f.Names() {
		if name == text {
			text = strconv.Itoa(int(code))
			break
		}
	}
	size, base := f.Type().Size(), 10
	if f.Type() == codec.UInt64 && !f.IsDecimal() {
		base = 16
	}
	n, err := strconv.ParseUint(strings.TrimPrefix(text, "Unknown"), base, 8*size)
	if f.Type() == codec.Int32 || f.Type() == codec.Int64 {
		var signed int64
		signed, err = strconv.ParseInt(text, base, 8*size)
		n = uint64(signed)
	}
	e.check(err)
	e.put(binary.BigEndian.AppendUint64(nil, n)[8-size:])
}

// hex reads so many bytes, or any number for a size of 0.
func (e *encoder) hex(data []byte, size int) []byte {
	value, err := hex.DecodeString(parse[string](e, data))
	if e.check(err); size != 0 && len(value) != size {
		e.check(fmt.Errorf("%s is not %d bytes in hex", data, size))
		return make([]byte, size)
	}
	return value
}

func (e *encoder) account(data []byte) []byte {
	address := parse[string](e, data)
	if address == "" {
		return nil
	}
	id, err := ledger.AccountID(address)
	e.check(err)
	return id[:]
}

func (e *encoder) currency(data []byte) []byte {
	code, currency := parse[string](e, data), make([]byte, 20)
	switch {
	case code == "XRP":
	case len(code) == 3:
		copy(currency[12:], code)
	default:
		return e.hex(data, 20)
	}
	return currency
}

func (e *encoder) issue(data []byte) {
	switch o := parse[object](e, data); {
	case o["mpt_issuance_id"] != nil:
		id := e.hex(o["mpt_issuance_id"], 24)
		e.put(id[4:], []byte{19: 1}, []byte{id[3], id[2], id[1], id[0]})
	case o["issuer"] != nil:
		e.put(e.currency(o["currency"]), e.account(o["issuer"]))
	default:
		e.put(e.currency(o["currency"]))
	}
}

func (e *encoder) paths(data []byte) {
	for i, path := range parse[[][]object](e, data) {
		if i > 0 {
			e.out = append(e.out, 0xff)
		}
		for _, step := range path {
			mask := len(e.out)
			e.out = append(e.out, 0)
			add := func(bit byte, name string, read func([]byte) []byte) {
				if step[name] != nil {
					e.out[mask] |= bit
					e.put(read(step[name]))
				}
			}
			add(0x01, "account", e.account)
			add(0x10, "currency", e.currency)
			add(0x40, "mpt_issuance_id", func(data []byte) []byte { return e.hex(data, 24) })
			add(0x20, "issuer", e.account)
		}
	}
	e.out = append(e.out, 0)
}
