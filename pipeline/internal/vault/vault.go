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

// unlock returns the vault for a passphrase, which may be empty, given the check
// value that the database holds, which may be too. It also returns the check
// value that the database should hold.
func unlock(passphrase string, check []byte) (Vault, []byte, error) {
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
		return v, append(salt, v.seal(checkOwner, nil)...), nil
	}
	if _, err := v.open(checkOwner, check[saltSize:]); err != nil {
		return Vault{}, nil, errWrongKey
	}
	return v, check, nil
}

// seal returns the stored form of a value, which opens only for the same owner.
func (v Vault) seal(owner string, value []byte) []byte {
	if v.aead == nil {
		return append([]byte{plain}, value...)
	}
	return v.aead.Seal([]byte{encrypted}, nil, value, []byte(owner))
}

// open is the reverse of seal.
func (v Vault) open(owner string, stored []byte) ([]byte, error) {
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
