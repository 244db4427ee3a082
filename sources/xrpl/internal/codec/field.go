// Package codec reads the XRP Ledger's binary format, and computes its hashes.
// It does not write the format: package synth does, for tests.
//
// [Split] cuts an object into its fields. A [Renderer] turns a transaction into
// the JSON that a server would have sent. [Header] and [Tree] give the hashes
// that tie transactions to a ledger, and need no field definitions.
//
// The definitions are compiled in, and never taken from a server. To bring them
// up to date, see the command in gen.
package codec

import (
	"fmt"
	"maps"
	"slices"
)

// Type says how a field's value is laid out.
type Type uint8

// The types that can be read.
const (
	UInt16    Type = 1
	UInt32    Type = 2
	UInt64    Type = 3
	Hash128   Type = 4
	Hash256   Type = 5
	Amount    Type = 6
	Blob      Type = 7
	AccountID Type = 8
	Number    Type = 9
	Int32     Type = 10
	Int64     Type = 11
	Object    Type = 14
	Array     Type = 15
	UInt8     Type = 16
	Hash160   Type = 17
	PathSet   Type = 18
	Vector256 Type = 19
	UInt96    Type = 20
	Hash192   Type = 21
	Hash384   Type = 22
	Hash512   Type = 23
	Issue     Type = 24
	Bridge    Type = 25
	Currency  Type = 26
)

var sizes = [256]uint8{
	UInt8: 1, UInt16: 2, UInt32: 4, UInt64: 8, Int32: 4, Int64: 8, Number: 12, Currency: 20,
	UInt96: 12, Hash128: 16, Hash160: 20, Hash192: 24, Hash256: 32, Hash384: 48, Hash512: 64,
}

// Size returns the bytes in a value of the type, or 0 if that varies.
func (t Type) Size() int { return int(sizes[t]) }

// Field is a type's code in the high byte, and the field's own in the low. An
// object's fields are in ascending order.
type Field uint16

// The fields that code asks for by name.
const (
	LedgerEntryType   Field = 0x0101
	TransactionType   Field = 0x0102
	Flags             Field = 0x0202
	Sequence          Field = 0x0204
	LedgerSequence    Field = 0x0206
	SigningTime       Field = 0x0209
	TransactionIndex  Field = 0x021c
	ticketSequence    Field = 0x0229
	PermissionValue   Field = 0x0234
	LedgerHash        Field = 0x0501
	statedAmount      Field = 0x0601
	deliveredAmount   Field = 0x0612
	PublicKey         Field = 0x0701
	SigningPubKey     Field = 0x0703
	Signature         Field = 0x0706
	MasterSignature   Field = 0x0712
	account           Field = 0x0801
	ObjectEnd         Field = 0x0e01
	ArrayEnd          Field = 0x0f01
	TransactionResult Field = 0x1003
)

// Type returns the field's type.
func (f Field) Type() Type { return Type(f >> 8) }

// String returns the field's name, or its codes if it is unknown.
func (f Field) String() string {
	if name, ok := fieldNames[f]; ok {
		return name
	}
	return fmt.Sprintf("field %d of type %d", f&0xff, f>>8)
}

// IsDecimal reports whether JSON has a UInt64 in decimal, and not in hex.
func (f Field) IsDecimal() bool {
	switch fieldNames[f] {
	case "MaximumAmount", "OutstandingAmount", "MPTAmount", "LockedAmount", "ConfidentialOutstandingAmount":
		return true
	}
	return false
}

// Names returns the names that JSON has for a field's numbers, if it has any.
// The caller must not change them.
func (f Field) Names() map[uint32]string {
	switch f {
	case LedgerEntryType:
		return entryNames
	case TransactionType:
		return transactionNames
	case TransactionResult:
		return resultNames
	case PermissionValue:
		return permissionNames
	}
	return nil
}

// FieldNamed returns the field with a name, or zero.
func FieldNamed(name string) Field { return fieldsByName[name] }

// definition is what rendering a field needs. The tables hold no pointers, so
// that the collector passes them over.
type definition struct {
	key     word
	decimal bool
	// names is a place in lowNames, from 1, for a field whose numbers have names.
	names uint8
}

// definition returns nil for an unknown field.
func (f Field) definition() *definition {
	if place := definitionPlaces[f]; place != 0 {
		return &definitions[place-1]
	}
	return nil
}

var definitionPlaces, definitions, lowNames, fieldsByName = func() (*[1 << 16]uint16, []definition, [][256]word, map[string]Field) {
	var all []definition
	var low [][256]word
	places, byName := new([1 << 16]uint16), map[string]Field{}
	for _, f := range slices.Sorted(maps.Keys(fieldNames)) {
		d := definition{key: *newKey(fieldNames[f]), decimal: f.IsDecimal()}
		if f.Names() != nil {
			var words [256]word
			for code := range words {
				words[code] = newWord(f.Names()[uint32(code)])
			}
			low = append(low, words)
			d.names = uint8(len(low))
		}
		all = append(all, d)
		places[f], byName[fieldNames[f]] = uint16(len(all)), f
	}
	return places, all, low, byName
}()

// permissionNames has each transaction type under its code plus one, and the
// partial permissions, which the published codes leave out.
var permissionNames = func() map[uint32]string {
	names := map[uint32]string{}
	for code, name := range transactionNames {
		names[code+1] = name
	}
	for i, name := range []string{
		"TrustlineAuthorize", "TrustlineFreeze", "TrustlineUnfreeze", "AccountDomainSet", "AccountEmailHashSet",
		"AccountMessageKeySet", "AccountTransferRateSet", "AccountTickSizeSet", "PaymentMint", "PaymentBurn",
		"MPTokenIssuanceLock", "MPTokenIssuanceUnlock",
	} {
		names[65537+uint32(i)] = name
	}
	return names
}()
