package trust

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"math"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

// manifest ties a signing key to a master key, until one with a higher sequence
// replaces it. One that exists has been verified.
type manifest struct {
	master   Key
	signing  Key // zero in a revocation
	sequence uint32
	text     string // in base64
}

func (m manifest) revokes() bool { return m.sequence == math.MaxUint32 }

// parseManifest reads hex, as the stream has it, or base64, as all else has.
func parseManifest(text string) (manifest, error) {
	data, err := hex.DecodeString(text)
	if err != nil {
		if data, err = base64.StdEncoding.DecodeString(text); err != nil {
			return manifest{}, errors.New("the manifest is neither base64 nor hex")
		}
	}
	parts, err := split(data)
	if err != nil {
		return manifest{}, fmt.Errorf("the manifest is malformed: %w", err)
	}
	m := manifest{text: base64.StdEncoding.EncodeToString(data)}
	var numbered bool
	m.sequence, numbered = parts.Uint(codec.Sequence)
	if m.master, err = keyOf(parts.Get(codec.PublicKey)); err != nil || !numbered {
		return manifest{}, errors.New("the manifest lacks its master key or its sequence")
	}
	fault := func(what string) (manifest, error) {
		return manifest{}, fmt.Errorf("the manifest of %s %s", m.master, what)
	}
	message := signedPart("MAN\x00", parts, codec.Signature, codec.MasterSignature)
	if !m.master.signed(message, parts.Get(codec.MasterSignature), true) {
		return fault("is not signed by its master key")
	}
	if m.revokes() {
		if parts.Get(codec.SigningPubKey) != nil || parts.Get(codec.Signature) != nil {
			return fault("revokes it, yet has a signing key")
		}
		return m, nil
	}
	if m.signing, err = keyOf(parts.Get(codec.SigningPubKey)); err != nil || m.signing == m.master {
		return fault("has no signing key of its own")
	}
	if !m.signing.signed(message, parts.Get(codec.Signature), true) {
		return fault("is not signed by its signing key")
	}
	return m, nil
}
