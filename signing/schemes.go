package signing

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"hash"
	"strings"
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
	sign func(key []byte, id, stamp string, body []byte) string
}

var schemes = map[Scheme]*rules{
	XRNotify: {
		signatureHeader: "X-Xrnotify-Signature",
		key:             wholeSecret,
		sign: func(key []byte, _, _ string, body []byte) string {
			return "sha256=" + hex.EncodeToString(mac(sha256.New, key, "", body))
		},
	},
	Contract: bareHex,
	Custody:  bareHex,
	Xumm: {
		signatureHeader: "X-Xumm-Request-Signature",
		timeHeader:      "X-Xumm-Request-Timestamp",
		// Xumm's receivers call JavaScript's replace, which takes out one dash.
		key: func(secret string) []byte { return []byte(strings.Replace(secret, "-", "", 1)) },
		sign: func(key []byte, _, stamp string, body []byte) string {
			return hex.EncodeToString(mac(sha1.New, key, stamp, body))
		},
	},
	StandardWebhooks: {
		signatureHeader: "Webhook-Signature",
		timeHeader:      "Webhook-Timestamp",
		idHeader:        "Webhook-Id",
		several:         true,
		key:             decodedSecret,
		sign: func(key []byte, id, stamp string, body []byte) string {
			return "v1," + base64.StdEncoding.EncodeToString(mac(sha256.New, key, id+"."+stamp+".", body))
		},
	},
}

var bareHex = &rules{
	signatureHeader: "X-Webhook-Signature",
	key:             wholeSecret,
	sign: func(key []byte, _, _ string, body []byte) string {
		return hex.EncodeToString(mac(sha256.New, key, "", body))
	},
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

func mac(algorithm func() hash.Hash, key []byte, prefix string, body []byte) []byte {
	h := hmac.New(algorithm, key)
	h.Write([]byte(prefix))
	h.Write(body)
	return h.Sum(nil)
}
