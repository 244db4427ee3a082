package pipeline

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/vault"
)

// secrets is the part of a subscription that is encrypted at rest, in its
// stored form.
type secrets struct {
	Secret        string            `json:"secret,omitempty"`
	Previous      string            `json:"previous,omitempty"`
	PreviousUntil time.Time         `json:"previous_until,omitzero"`
	Headers       map[string]string `json:"headers,omitempty"`
}

type secretKeeper struct {
	unlocking sync.Mutex
	vault     atomic.Pointer[vault.Vault]
}

// unlockSecrets checks the encryption key against the database, and encrypts
// what is not yet. It waits for first use, so that managing keys and the
// checkpoint needs no encryption key.
func (p *Pipeline) unlockSecrets(ctx context.Context) error {
	p.keeper.unlocking.Lock()
	defer p.keeper.unlocking.Unlock()
	if p.keeper.vault.Load() != nil {
		return nil
	}
	var v vault.Vault
	var upgraded int
	err := p.db.Write(ctx, func(tx *sqlstore.Tx) error {
		if _, err := tx.Lock(); err != nil {
			return err
		}
		check, err := tx.KeyCheck()
		if err != nil {
			return err
		}
		if v, check, err = vault.Unlock(p.encryptionKey, check); err != nil || p.encryptionKey == "" {
			return err
		}
		if upgraded, err = tx.RewriteSecrets(v.Upgrade); err != nil {
			return err
		}
		return tx.SetKeyCheck(check)
	})
	if err != nil {
		return err
	}
	if upgraded > 0 {
		p.log.Info("encrypted the stored secrets", "webhooks", upgraded)
		if err := p.db.Scrub(ctx); err != nil {
			p.log.Warn("the secrets are encrypted, but their old text may remain in unused parts of the file until it is vacuumed", "error", err)
		}
	}
	p.keeper.vault.Store(&v)
	return nil
}

func (p *Pipeline) sealSecrets(id string, s secrets) []byte {
	plain, _ := json.Marshal(s) // strings and a present-day time always encode
	return p.keeper.vault.Load().Seal(id, plain)
}

func (p *Pipeline) openSecrets(row sqlstore.Subscription) (s secrets, _ error) {
	plain, err := p.keeper.vault.Load().Open(row.ID, row.Secrets)
	if err != nil {
		return s, err
	}
	if json.Unmarshal(plain, &s) != nil { // its error could quote a secret
		return s, fmt.Errorf("the stored secrets of %s are damaged", row.ID)
	}
	return s, nil
}
