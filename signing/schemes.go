package signing

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"hash"
	"hash/maphash"
	"strings"
	"sync"
)

const secretPrefix = "whsec_"

// rules describe a scheme once, for both signing and verifying.
type rules struct {
	// Header names are in net/http's canonical form. The time and id headers
	// are empty where the scheme does not sign those.
	signatureHeader, timeHeader, idHeader string
	// several says that the header is a list of signatures.
	several bool
	// key returns nothing for a secret that the scheme cannot use.
	key  func(secret string) []byte
	hash func() hash.Hash
	// before appends what is signed ahead of the body, and spell a signature as it is sent.
	before func(dst []byte, id, stamp string) []byte
	spell  func(dst, sum []byte) []byte

	signers [16]sync.Pool
}

var schemes = map[Scheme]*rules{
	XRNotify: {
		signatureHeader: "X-Xrnotify-Signature",
		key:             wholeSecret,
		hash:            sha256.New,
		spell:           func(dst, sum []byte) []byte { return hex.AppendEncode(append(dst, "sha256="...), sum) },
	},
	Contract: bareHex,
	Custody:  bareHex,
	Xumm: {
		signatureHeader: "X-Xumm-Request-Signature",
		timeHeader:      "X-Xumm-Request-Timestamp",
		// Xumm's receivers call JavaScript's replace, which takes out one dash.
		key:    func(secret string) []byte { return []byte(strings.Replace(secret, "-", "", 1)) },
		hash:   sha1.New,
		before: func(dst []byte, _, stamp string) []byte { return append(dst, stamp...) },
		spell:  hex.AppendEncode,
	},
	StandardWebhooks: {
		signatureHeader: "Webhook-Signature",
		timeHeader:      "Webhook-Timestamp",
		idHeader:        "Webhook-Id",
		several:         true,
		key:             decodedSecret,
		hash:            sha256.New,
		before: func(dst []byte, id, stamp string) []byte {
			return append(append(append(append(dst, id...), '.'), stamp...), '.')
		},
		spell: func(dst, sum []byte) []byte { return base64.StdEncoding.AppendEncode(append(dst, "v1,"...), sum) },
	},
}

var bareHex = &rules{
	signatureHeader: "X-Webhook-Signature",
	key:             wholeSecret,
	hash:            sha256.New,
	spell:           hex.AppendEncode,
}

func (s Scheme) rules() (*rules, error) {
	if s == "" {
		s = XRNotify
	}
	r, ok := schemes[s]
	if !ok {
		return nil, fmt.Errorf("unknown signing scheme %q", string(s))
	}
	return r, nil
}

func wholeSecret(secret string) []byte { return []byte(secret) }

func decodedSecret(secret string) []byte {
	encoded, ok := strings.CutPrefix(secret, secretPrefix)
	if !ok {
		return nil
	}
	key, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return nil
	}
	return key
}

// signer is an HMAC that is kept for the next message, since setting its key up
// costs as much as signing.
type signer struct {
	secret, scratch []byte
	mac             hash.Hash
}

var seed = maphash.MakeSeed()

// sign returns the signature, or nothing for a secret that the scheme cannot use.
func (r *rules) sign(secret, id, stamp string, body []byte) string {
	pool := &r.signers[maphash.String(seed, secret)%uint64(len(r.signers))]
	s, _ := pool.Get().(*signer)
	if s == nil || subtle.ConstantTimeCompare(s.secret, []byte(secret)) == 0 {
		key := r.key(secret)
		if len(key) == 0 {
			return ""
		}
		s = &signer{secret: []byte(secret), scratch: make([]byte, 0, 128), mac: hmac.New(r.hash, key)}
	} else {
		s.mac.Reset()
	}
	defer pool.Put(s)
	if r.before != nil {
		s.mac.Write(r.before(s.scratch, id, stamp))
	}
	s.mac.Write(body)
	sum := s.mac.Sum(s.scratch)
	return string(r.spell(sum[len(sum):], sum))
}
