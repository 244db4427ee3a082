package trust

import (
	"errors"
	"fmt"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

// The flags of a validation.
const (
	flagFull = 1
	flagLowS = 0x80000000
)

// LedgerID is what a validator votes for.
type LedgerID struct {
	Index uint32
	Hash  codec.Hash
}

// Validation is what a validator's message claims. Nothing in it is true until
// [Validation.Verify] says so.
type Validation struct {
	Ledger LedgerID
	// Key is the signing key.
	Key Key
	// Full is false for a partial validation, which is no vote.
	Full bool

	hex   string
	parts codec.Parts
}

// ParseValidation reads the "data" of a validationReceived message. The fields
// beside that are not signed.
func ParseValidation(text string) (Validation, error) {
	data, err := codec.AppendUnhex(nil, text)
	if err != nil {
		return Validation{}, fmt.Errorf("the validation is not hex: %w", err)
	}
	parts, err := split(data)
	if err != nil {
		return Validation{}, fmt.Errorf("the validation is malformed: %w", err)
	}
	for _, f := range []codec.Field{codec.Flags, codec.LedgerSequence, codec.SigningTime, codec.LedgerHash, codec.SigningPubKey, codec.Signature} {
		if parts.Get(f) == nil {
			return Validation{}, fmt.Errorf("the validation has no %s", f)
		}
	}
	key, err := keyOf(parts.Get(codec.SigningPubKey))
	if err != nil || key[0] == ed25519Mark {
		return Validation{}, errors.New("the validation's key is not a secp256k1 key")
	}
	flags, _ := parts.Uint(codec.Flags)
	index, _ := parts.Uint(codec.LedgerSequence)
	return Validation{LedgerID{index, codec.Hash(parts.Get(codec.LedgerHash))}, key, flags&flagFull != 0, string(codec.AppendHex(nil, data)), parts}, nil
}

// Verify checks the signature.
func (v Validation) Verify() error {
	flags, _ := v.parts.Uint(codec.Flags)
	if !v.Key.signed(signedPart("VAL\x00", v.parts, codec.Signature), v.parts.Get(codec.Signature), flags&flagLowS != 0) {
		return fmt.Errorf("the validation by %s has a false signature", v.Key)
	}
	return nil
}
