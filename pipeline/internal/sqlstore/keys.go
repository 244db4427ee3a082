package sqlstore

import (
	"database/sql"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// InsertKey stores a key under the hash of its text.
func (t *Tx) InsertKey(k model.Key, hash []byte) error {
	_, err := t.exec("INSERT INTO xrn_keys (id, hash, prefix, tenant, name, scopes, created_at, expires_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
		k.ID, hash, k.Prefix, k.Tenant, k.Name, strings.Join(k.Scopes, " "), millis(k.CreatedAt), millis(k.ExpiresAt))
	return err
}

const selectKey = "SELECT seq, id, prefix, tenant, name, scopes, created_at, expires_at, revoked_at FROM xrn_keys "

func scanKey(rows *sql.Rows, k *model.Key) error {
	var scopes string
	err := rows.Scan(&k.Seq, &k.ID, &k.Prefix, &k.Tenant, &k.Name, &scopes, moment{&k.CreatedAt}, moment{&k.ExpiresAt}, moment{&k.RevokedAt})
	k.Scopes = strings.Fields(scopes)
	return err
}

// KeyByHash finds a key, or returns ErrNoRow.
func (t *Tx) KeyByHash(hash []byte) (model.Key, error) {
	return one(t, scanKey, selectKey+"WHERE hash = ?", hash)
}

// KeyByID finds a key, or returns ErrNoRow.
func (t *Tx) KeyByID(id string) (model.Key, error) {
	return one(t, scanKey, selectKey+"WHERE id = ?", id)
}

// Keys lists the keys that are not revoked, newest first: a tenant's, or with
// an empty tenant everyone's.
func (t *Tx) Keys(tenant string, before int64, limit int) ([]model.Key, error) {
	return all(t, scanKey, selectKey+"WHERE revoked_at = 0 AND ? IN ('', tenant) AND seq < ? ORDER BY seq DESC LIMIT ?", tenant, before, limit)
}

// RevokeKey revokes a key.
func (t *Tx) RevokeKey(id string) error {
	_, err := t.exec("UPDATE xrn_keys SET revoked_at = ? WHERE id = ? AND revoked_at = 0", t.now(), id)
	return err
}

// InsertSession stores a session of a key under the hash of its token.
func (t *Tx) InsertSession(hash []byte, keyID string, expiresAt time.Time) error {
	_, err := t.exec("INSERT INTO xrn_sessions (hash, key_id, expires_at) VALUES (?, ?, ?)", hash, keyID, millis(expiresAt))
	return err
}

// Session returns the key of a session that has not expired by a time, or ErrNoRow.
func (t *Tx) Session(hash []byte, now time.Time) (keyID string, _ error) {
	return one(t, column[string], "SELECT key_id FROM xrn_sessions WHERE hash = ? AND expires_at > ?", hash, millis(now))
}

// DeleteSession ends a session.
func (t *Tx) DeleteSession(hash []byte) error {
	_, err := t.exec("DELETE FROM xrn_sessions WHERE hash = ?", hash)
	return err
}
