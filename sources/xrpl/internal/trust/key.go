// Package trust decides whether the network validated a ledger. It reads and
// verifies validator lists, manifests and validations, and a [Registry] counts
// the votes. It opens no connection, and takes the time as an argument.
package trust

import (
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/decred/dcrd/dcrec/secp256k1/v4/ecdsa"
	"github.com/mr-tron/base58"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

// Key is a public key: Ed25519 after the byte 0xED, or else secp256k1.
type Key [33]byte

const (
	ed25519Mark = 0xed
	// nodePrefix precedes a key in base 58.
	nodePrefix = 0x1c
)

var (
	alphabet = base58.NewAlphabet(codec.Base58Digits)

	errNoKey = errors.New("a public key has 66 hex digits, and starts with ED, 02 or 03")
)

// ParseKey reads a key in hex, or in base 58 (n…). Its error does not quote the
// text, which may be a secret given by mistake.
func ParseKey(text string) (Key, error) {
	text = strings.TrimSpace(text)
	if len(text) == 52 {
		data, err := base58.DecodeAlphabet(text, alphabet)
		if err != nil || len(data) != 38 || data[0] != nodePrefix || codec.Checksum(data[:34]) != [4]byte(data[34:]) {
			return Key{}, errNoKey
		}
		return keyOf(data[1:34])
	}
	data, err := hex.DecodeString(text)
	if err != nil {
		return Key{}, errNoKey
	}
	return keyOf(data)
}

func keyOf(data []byte) (Key, error) {
	if len(data) != len(Key{}) || data[0] != ed25519Mark && data[0] != 2 && data[0] != 3 {
		return Key{}, errNoKey
	}
	return Key(data), nil
}

// String returns the key in base 58, as servers name validators.
func (k Key) String() string {
	payload := append([]byte{nodePrefix}, k[:]...)
	sum := codec.Checksum(payload)
	return base58.EncodeAlphabet(append(payload, sum[:]...), alphabet)
}

// Hex returns the key in hex, as lists name their publishers.
func (k Key) Hex() string { return string(codec.AppendHex(nil, k[:])) }

// signed reports whether the key made the signature. lowS refuses the mirror
// image of an ECDSA signature, which anyone can make from the original.
func (k Key) signed(message, signature []byte, lowS bool) bool {
	if k[0] == ed25519Mark {
		return ed25519.Verify(k[1:], message, signature)
	}
	key, keyErr := secp256k1.ParsePubKey(k[:])
	parsed, err := ecdsa.ParseDERSignature(signature)
	if keyErr != nil || err != nil {
		return false
	}
	s, digest := parsed.S(), codec.Sum(message)
	return (!lowS || !s.IsOverHalfOrder()) && parsed.Verify(digest[:], key)
}

// signedPart returns the prefix and all of an object's fields but its signatures.
func signedPart(prefix string, parts codec.Parts, signatures ...codec.Field) []byte {
	message := append(make([]byte, 0, 256), prefix...)
	for _, part := range parts {
		if !slices.Contains(signatures, part.Field) {
			message = append(message, part.Raw...)
		}
	}
	return message
}

// maxMessage bounds a manifest or validation. Real ones have about 250 bytes,
// and a validation that votes for every amendment a few thousand.
const maxMessage = 16 << 10

func split(data []byte) (codec.Parts, error) {
	if len(data) > maxMessage {
		return nil, fmt.Errorf("it has %d bytes, over the limit of %d", len(data), maxMessage)
	}
	return codec.Split(data)
}
