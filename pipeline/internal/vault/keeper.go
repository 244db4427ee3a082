package vault

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"sync"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
)

// MinKey is the fewest characters of a key that a database does not use already.
const MinKey = 16

// Reader is what opening secrets needs of the database.
type Reader interface {
	KeyCheck() ([]byte, error)
}

// Tx is what sealing them needs.
type Tx interface {
	Reader
	Lock() (revision int64, _ error)
	SetKeyCheck(check []byte) error
	RewriteSecrets(fn func(id string, secrets []byte) ([]byte, error)) (changed int, _ error)
}

// Keeper gives out the vault that fits the database. It asks every time, since
// another process, or a failover, can change how that is encrypted.
type Keeper struct {
	Key string
	DB  persist.DB[Tx]
	// Scrub rids the database's files of what has been overwritten.
	Scrub func(context.Context) error
	Log   *slog.Logger

	mu    sync.Mutex
	check []byte
	vault Vault
}

// Opener returns the vault that opens what is stored.
func (k *Keeper) Opener(tx Reader) (Vault, error) {
	check, err := tx.KeyCheck()
	if err != nil || len(check) == 0 {
		return Vault{}, err
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if !bytes.Equal(check, k.check) {
		v, _, err := unlock(k.Key, check)
		if err != nil {
			return v, fmt.Errorf("%w: %w", model.ErrFatal, err)
		}
		k.vault, k.check = v, check
	}
	return k.vault, nil
}

// Unlock checks the key against the database, and encrypts what is not yet. It
// waits for first use, so that managing API keys and the checkpoint needs no key.
func (k *Keeper) Unlock(ctx context.Context) error {
	v, err := persist.Get(ctx, k.DB, func(tx Tx) (Vault, error) { return k.Opener(tx) })
	if err != nil || v.aead != nil || k.Key == "" {
		return err
	}
	return k.rewrite(ctx, k.Key, func(old Vault) bool { return old.aead == nil })
}

// Change encrypts everything with another key, in one transaction.
func (k *Keeper) Change(ctx context.Context, key string) error {
	return k.rewrite(ctx, key, func(Vault) bool { return true })
}

func (k *Keeper) rewrite(ctx context.Context, key string, needed func(old Vault) bool) error {
	if utf8.RuneCountInString(key) < MinKey {
		return model.Invalid("", "a new encryption key must have at least %d characters (XRNOTIFY_ENCRYPTION_KEY for xrnotifyd; xrnotifyd secret makes one)", MinKey)
	}
	next, check, err := unlock(key, nil)
	if err != nil {
		return err
	}
	changed, err := persist.Change(ctx, k.DB, func(tx Tx) (int, error) {
		if _, err := tx.Lock(); err != nil {
			return 0, err
		}
		old, err := k.Opener(tx)
		if err != nil || !needed(old) { // another node was first
			return 0, err
		}
		if err := tx.SetKeyCheck(check); err != nil {
			return 0, err
		}
		return tx.RewriteSecrets(func(id string, stored []byte) ([]byte, error) {
			if value, err := old.open(id, stored); err == nil {
				return next.seal(id, value), nil
			}
			return nil, nil // it is damaged, under either key
		})
	})
	if err != nil {
		return err
	}
	k.mu.Lock()
	k.vault, k.check = next, check
	k.mu.Unlock()
	if changed > 0 {
		k.Log.Info("encrypted the stored secrets", "webhooks", changed)
		if err := k.Scrub(ctx); err != nil {
			k.Log.Warn("the secrets are encrypted, but their old form may remain in unused parts of the file until it is vacuumed", "error", err)
		}
	}
	return nil
}

// Seal returns the stored form of a subscription's secrets.
func (v Vault) Seal(id string, s model.Secrets) []byte {
	value, _ := json.Marshal(s) // strings and a present-day time always encode
	return v.seal(id, value)
}

// Open is the reverse of Seal.
func (v Vault) Open(row *model.Subscription) (s model.Secrets, _ error) {
	if value, err := v.open(row.ID, row.Secrets); err != nil || json.Unmarshal(value, &s) != nil { // its error could quote a secret
		return model.Secrets{}, fmt.Errorf("the stored secrets of %s are damaged", row.ID)
	}
	return s, nil
}
