// Package vault encrypts secrets at rest, with AES-256-GCM under a key that
// PBKDF2 derives from the operator's passphrase.
package vault

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"errors"
)

// The first byte of a stored value says how the rest is to be read.
const (
	plain byte = iota
	encrypted
)

// These are part of the stored format.
const (
	saltSize   = 16
	iterations = 210_000
	checkOwner = "key check"
)

var (
	errNoKey    = errors.New("the database's secrets are encrypted, but no encryption key is set: set the key that it was last started with (XRNOTIFY_ENCRYPTION_KEY for xrnotifyd)")
	errWrongKey = errors.New("the encryption key is wrong: it is not the one that the database's secrets were encrypted with (XRNOTIFY_ENCRYPTION_KEY for xrnotifyd)")
	errDamaged  = errors.New("a stored secret is damaged")
)

// Vault seals and opens values. The zero value stores them as they are.
type Vault struct{ aead cipher.AEAD }

// Unlock returns the vault for a passphrase, which may be empty, given the check
// value that the database holds, which may be too. It also returns the check
// value that the database should hold.
func Unlock(passphrase string, check []byte) (Vault, []byte, error) {
	salt := make([]byte, saltSize)
	switch {
	case passphrase == "" && len(check) == 0:
		return Vault{}, nil, nil
	case passphrase == "":
		return Vault{}, nil, errNoKey
	case len(check) == 0:
		_, _ = rand.Read(salt) // it cannot fail
	case len(check) <= saltSize:
		return Vault{}, nil, errDamaged
	default:
		copy(salt, check)
	}
	key, err := pbkdf2.Key(sha256.New, passphrase, salt, iterations, 32)
	if err != nil {
		return Vault{}, nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return Vault{}, nil, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return Vault{}, nil, err
	}
	v := Vault{aead}
	if len(check) == 0 {
		return v, append(salt, v.Seal(checkOwner, nil)...), nil
	}
	if _, err := v.Open(checkOwner, check[saltSize:]); err != nil {
		return Vault{}, nil, errWrongKey
	}
	return v, check, nil
}

// Seal returns the stored form of a value, which opens only for the same owner.
func (v Vault) Seal(owner string, value []byte) []byte {
	if v.aead == nil {
		return append([]byte{plain}, value...)
	}
	return v.aead.Seal([]byte{encrypted}, nil, value, []byte(owner))
}

// Open is the reverse of Seal.
func (v Vault) Open(owner string, stored []byte) ([]byte, error) {
	switch {
	case len(stored) == 0 || stored[0] > encrypted:
		return nil, errDamaged
	case stored[0] == plain:
		return stored[1:], nil
	case v.aead == nil:
		return nil, errNoKey
	}
	value, err := v.aead.Open(nil, nil, stored[1:], []byte(owner))
	if err != nil {
		return nil, errDamaged
	}
	return value, nil
}

// Upgrade encrypts a value that was stored before there was a key. It returns
// nil if there is nothing to do.
func (v Vault) Upgrade(owner string, stored []byte) []byte {
	if v.aead == nil || len(stored) == 0 || stored[0] != plain {
		return nil
	}
	return v.Seal(owner, stored[1:])
}
