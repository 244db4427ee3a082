package codec

import (
	"encoding/binary"
	"slices"
	"strconv"
)

// members writes the fields of an object.
func (r *Renderer) members(depth int) {
	for f := r.member(0, depth); f != 0; f = r.member(f, depth) {
		r.render(f, depth)
	}
}

func (r *Renderer) render(f Field, depth int) {
	switch d := f.definition(); {
	case d == nil:
		r.value(f.Type(), depth)
		r.lossy = true
	// These two are most of a ledger's fields, and take the shortest way.
	case f.Type() == Hash256 && r.at+32 <= len(r.data):
		r.at += 32
		r.hex(&d.key, r.data[r.at-32:r.at])
	case f.Type() == UInt32 && d.names == 0 && (depth > 0 || !f.feedsDerived()) && r.at+4 <= len(r.data):
		r.at += 4
		r.number(&d.key, uint64(binary.BigEndian.Uint32(r.data[r.at-4:])))
	case f.Type() == Object:
		span := r.open(&d.key, '{')
		r.members(depth + 1)
		r.close(span, '}')
	case f.Type() == Array:
		span := r.open(&d.key, '[')
		for f := r.element(); f != 0; f = r.element() {
			wrapper := r.open(noKey, '{')
			r.render(f, depth+1)
			r.close(wrapper, '}')
		}
		r.close(span, ']')
	default:
		var value []byte
		if size := f.Type().Size(); size > 0 && size <= len(r.data)-r.at { // the usual case, without a call
			value, r.at = r.data[r.at:r.at+size], r.at+size
		} else if value = r.value(f.Type(), depth); r.err != nil {
			return
		}
		if depth == 0 && f.feedsDerived() {
			r.outer = append(r.outer, Part{Field: f, Value: value})
		}
		r.plain(f, d, value)
	}
}

// plain writes a value that holds no fields.
func (r *Renderer) plain(f Field, d *definition, value []byte) {
	switch key := &d.key; f.Type() {
	case UInt8, UInt16, UInt32:
		switch n := unsigned(value); {
		case d.names == 0:
			r.number(key, n)
		case n < 256 && lowNames[d.names-1][n].size > 0:
			r.word(key, &lowNames[d.names-1][n])
		default:
			r.rareCode(f, key, uint32(n))
		}
	case UInt64:
		if n := binary.BigEndian.Uint64(value); d.decimal || n < 10 {
			r.digits(key, false, n)
		} else {
			r.unquote(key, strconv.AppendUint(r.quote(key, 0), n, 16))
		}
	case Int32:
		r.signed(key, int64(int32(binary.BigEndian.Uint32(value))))
	case Int64:
		r.text(key, strconv.FormatInt(int64(binary.BigEndian.Uint64(value)), 10))
	case Number:
		r.unquote(key, appendNumber(r.quote(key, 0), int64(binary.BigEndian.Uint64(value)), int(int32(binary.BigEndian.Uint32(value[8:])))))
	case Amount:
		r.amount(key, value)
	case AccountID:
		r.account(key, value)
	case Currency:
		r.currency(key, value)
	case Issue:
		r.issue(key, value)
	case Bridge:
		span, parts := r.open(key, '{'), reader{data: value}
		r.account(keyLockingChainDoor, parts.prefixed())
		r.issue(keyLockingChainIssue, parts.value(Issue, 0))
		r.account(keyIssuingChainDoor, parts.prefixed())
		r.issue(keyIssuingChainIssue, parts.value(Issue, 0))
		r.close(span, '}')
	case PathSet:
		r.paths(key, value)
	case Vector256:
		if len(value)%32 != 0 {
			r.fail("%d bytes are no whole number of hashes", len(value))
		}
		span := r.open(key, '[')
		for hash := range slices.Chunk(value, 32) {
			r.hex(noKey, hash)
		}
		r.close(span, ']')
	default:
		r.hex(key, value)
	}
}

// rareCode writes the name of a high code, or of an unknown one.
func (r *Renderer) rareCode(f Field, key *word, n uint32) {
	name, known := f.Names()[n]
	switch {
	case known:
		r.text(key, name)
	case f == PermissionValue: // as a server gives one that it cannot name
		r.number(key, uint64(n))
	default:
		r.text(key, "Unknown"+strconv.Itoa(int(n)))
	}
	r.lossy = r.lossy || !known
}

func (r *Renderer) account(key *word, id []byte) {
	switch len(id) {
	case 20:
		r.address(key, id)
	case 0: // in UNLModify
		r.text(key, "")
	default:
		r.fail("an account has %d bytes instead of 20", len(id))
	}
}

func (r *Renderer) amount(key *word, value []byte) {
	bits, negative := binary.BigEndian.Uint64(value), value[0]&amountPositive == 0
	if len(value) == 8 {
		r.digits(key, negative, bits&^(amountPositive<<56))
		return
	}
	span := r.open(key, '{')
	if value[0]&amountToken == 0 {
		r.hex(keyMPTIssuanceID, value[9:])
		r.digits(keyValue, negative, binary.BigEndian.Uint64(value[1:]))
	} else {
		r.currency(keyCurrency, value[8:28])
		r.address(keyIssuer, value[28:])
		text, ok := appendTokenValue(r.quote(keyValue, 0), bits)
		if r.unquote(keyValue, text); !ok {
			r.fail("%016X is not a token's value: its mantissa or exponent is out of range", bits)
		}
	}
	r.close(span, '}')
}

func (r *Renderer) issue(key *word, value []byte) {
	span := r.open(key, '{')
	if len(value) == 44 {
		r.hex(keyMPTIssuanceID, append([]byte{value[43], value[42], value[41], value[40]}, value[:20]...))
	} else {
		r.currency(keyCurrency, value[:20])
	}
	if len(value) == 40 {
		r.address(keyIssuer, value[20:])
	}
	r.close(span, '}')
}

func (r *Renderer) paths(key *word, value []byte) {
	set, steps := r.open(key, '['), reader{data: value}
	for mask := steps.octet(); mask != pathSetEnd; {
		path := r.open(noKey, '[')
		for ; mask != pathEnd && mask != pathSetEnd; mask = steps.octet() {
			step := r.open(noKey, '{')
			for _, part := range stepParts {
				switch {
				case mask&part.bit == 0:
				case part.kind == Hash160:
					r.address(part.key, steps.take(20))
				case part.kind == Currency:
					r.currency(part.key, steps.take(20))
				default:
					r.hex(part.key, steps.take(24))
				}
			}
			r.number(keyType, uint64(mask))
			r.close(step, '}')
		}
		if r.close(path, ']'); mask == pathEnd {
			mask = steps.octet()
		}
	}
	r.close(set, ']')
}

// The keys that are no fields of the binary format.
var (
	keyLockingChainDoor  = newKey("LockingChainDoor")
	keyLockingChainIssue = newKey("LockingChainIssue")
	keyIssuingChainDoor  = newKey("IssuingChainDoor")
	keyIssuingChainIssue = newKey("IssuingChainIssue")
	keyMPTIssuanceID     = newKey("mpt_issuance_id")
	keyValue             = newKey("value")
	keyCurrency          = newKey("currency")
	keyIssuer            = newKey("issuer")
	keyType              = newKey("type")
	keyTxJSON            = newKey("tx_json")
	keyMeta              = newKey("meta")
	keyTxBlob            = newKey("tx_blob")
	keyMetaBlob          = newKey("meta_blob")
	keyHash              = newKey("hash")
	keyLedgerIndex       = newKey("ledger_index")
	keyLedgerHash        = newKey("ledger_hash")
	keyCloseTimeISO      = newKey("close_time_iso")
	keyValidated         = newKey("validated")
	keyDeliverMax        = newKey("DeliverMax")
	keyDeliveredAmount   = newKey("delivered_amount")
	keyAccount           = newKey("account")
)
