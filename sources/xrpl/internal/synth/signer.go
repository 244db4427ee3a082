package synth

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/decred/dcrd/dcrec/secp256k1/v4/ecdsa"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
)

// Signer is a validator or a publisher: an Ed25519 master key, with one of its
// secp256k1 signing keys. It never changes, and is cheap to copy.
type Signer struct {
	Master, Signing trust.Key
	// Sequence is that of its manifest.
	Sequence uint32

	master  ed25519.PrivateKey
	signing *secp256k1.PrivateKey
}

// NewSigner returns the signer that a seed always gives.
func NewSigner(seed string) Signer {
	secret := codec.Sum([]byte("master key of "), []byte(seed))
	s := Signer{master: ed25519.NewKeyFromSeed(secret[:])}
	s.Master = trust.Key(append([]byte{0xed}, s.master.Public().(ed25519.PublicKey)...))
	return s.Rotated()
}

// NewSigners returns n signers of one seed.
func NewSigners(seed string, n int) []Signer {
	signers := make([]Signer, n)
	for i := range signers {
		signers[i] = NewSigner(fmt.Sprint(seed, " ", i))
	}
	return signers
}

// Rotated returns the same master with its next signing key.
func (s Signer) Rotated() Signer {
	s.Sequence++
	secret := codec.Sum(s.master, binary.BigEndian.AppendUint32(nil, s.Sequence))
	s.signing = secp256k1.PrivKeyFromBytes(secret[:])
	s.Signing = trust.Key(s.signing.PubKey().SerializeCompressed())
	return s
}

func (s Signer) sign(message []byte) []byte {
	digest := codec.Sum(message)
	return ecdsa.Sign(s.signing, digest[:]).Serialize()
}

func number(f codec.Field, n uint32) []byte {
	return binary.BigEndian.AppendUint32(AppendField(nil, f), n)
}

func blob(f codec.Field, value []byte) []byte {
	return append(codec.AppendLength(AppendField(nil, f), len(value)), value...)
}

// Manifest returns the manifest of the signing key. A server sends it in base64,
// or in hex on its stream.
func (s Signer) Manifest() []byte {
	fields := slices.Concat(number(codec.Sequence, s.Sequence), blob(codec.PublicKey, s.Master[:]), blob(codec.SigningPubKey, s.Signing[:]))
	message := append([]byte("MAN\x00"), fields...)
	return slices.Concat(fields, blob(codec.Signature, s.sign(message)), blob(codec.MasterSignature, ed25519.Sign(s.master, message)))
}

// Revocation returns the manifest that revokes the master key.
func (s Signer) Revocation() []byte {
	fields := slices.Concat(number(codec.Sequence, math.MaxUint32), blob(codec.PublicKey, s.Master[:]))
	return append(fields, blob(codec.MasterSignature, ed25519.Sign(s.master, append([]byte("MAN\x00"), fields...)))...)
}

// Vote is what a validation says.
type Vote struct {
	Ledger  trust.LedgerID
	Time    time.Time
	Partial bool
}

func (v Vote) flags() uint32 {
	if v.Partial {
		return 0x80000000
	}
	return 0x80000001
}

// Validation returns a signed validation in hex.
func (s Signer) Validation(v Vote) string {
	fields := slices.Concat(
		number(codec.Flags, v.flags()), number(codec.LedgerSequence, v.Ledger.Index), number(codec.SigningTime, codec.Seconds(v.Time)),
		AppendField(nil, codec.LedgerHash), v.Ledger.Hash[:], blob(codec.SigningPubKey, s.Signing[:]))
	return fmt.Sprintf("%X%X", fields, blob(codec.Signature, s.sign(append([]byte("VAL\x00"), fields...))))
}

// ValidationMessage returns a validation as the stream sends it in an API version.
func (s Signer) ValidationMessage(v Vote, apiVersion int) []byte {
	index := fmt.Sprint(v.Ledger.Index)
	if apiVersion < 2 {
		index = `"` + index + `"`
	}
	return fmt.Appendf(nil, `{"type":"validationReceived","data":"%s","flags":%d,"full":%t,"ledger_hash":"%s","ledger_index":%s,`+
		`"master_key":"%s","signing_time":%d,"validation_public_key":"%s"}`,
		s.Validation(v), v.flags(), !v.Partial, v.Ledger.Hash, index, s.Master, codec.Seconds(v.Time), s.Signing)
}

// List is what a publisher signs.
type List struct {
	Sequence uint32
	// Effective may be zero.
	Effective, Expires time.Time
	Validators         []Signer
}

// Publish returns a list as a site serves it in version 1.
func (s Signer) Publish(l List) []byte { return s.document(1, s.signBlob(l)) }

// PublishV2 returns lists as a site serves them in version 2.
func (s Signer) PublishV2(lists ...List) []byte {
	var blobs []byte
	for _, l := range lists {
		blobs = fmt.Appendf(blobs, ",{%s}", s.signBlob(l))
	}
	return s.document(2, fmt.Sprintf(`"blobs_v2":[%s]`, blobs[min(1, len(blobs)):]))
}

func (s Signer) document(version int, content string) []byte {
	return fmt.Appendf(nil, `{"public_key":"%s","manifest":"%s",%s,"version":%d}`,
		s.Master.Hex(), base64.StdEncoding.EncodeToString(s.Manifest()), content, version)
}

func (s Signer) signBlob(l List) string {
	type validator struct {
		Key      string `json:"validation_public_key"`
		Manifest []byte `json:"manifest"`
	}
	content := struct {
		Sequence   uint32      `json:"sequence"`
		Effective  uint32      `json:"effective,omitempty"`
		Expiration uint32      `json:"expiration"`
		Validators []validator `json:"validators"`
	}{Sequence: l.Sequence, Expiration: codec.Seconds(l.Expires)}
	if !l.Effective.IsZero() {
		content.Effective = codec.Seconds(l.Effective)
	}
	for _, v := range l.Validators {
		content.Validators = append(content.Validators, validator{v.Master.Hex(), v.Manifest()})
	}
	data, _ := json.Marshal(content) // numbers and text always encode
	return fmt.Sprintf(`"blob":"%s","signature":"%X"`, base64.StdEncoding.EncodeToString(data), s.sign(data))
}
