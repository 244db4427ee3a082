package sqlstore

import (
	"database/sql"
	"strings"
	"time"
)

// Key is an API key, less the key itself.
type Key struct {
	Seq                             int64
	ID, Prefix, Tenant, Name        string
	Scopes                          []string
	CreatedAt, ExpiresAt, RevokedAt time.Time
}

// InsertKey stores a key under the hash of its text.
func (t *Tx) InsertKey(k Key, hash []byte) error {
	_, err := t.exec("INSERT INTO xrn_keys (id, hash, prefix, tenant, name, scopes, created_at, expires_at) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
		k.ID, hash, k.Prefix, k.Tenant, k.Name, strings.Join(k.Scopes, " "), millis(k.CreatedAt), millis(k.ExpiresAt))
	return err
}

const selectKey = "SELECT seq, id, prefix, tenant, name, scopes, created_at, expires_at, revoked_at FROM xrn_keys "

func scanKey(rows *sql.Rows, k *Key) error {
	var scopes string
	err := rows.Scan(&k.Seq, &k.ID, &k.Prefix, &k.Tenant, &k.Name, &scopes, moment{&k.CreatedAt}, moment{&k.ExpiresAt}, moment{&k.RevokedAt})
	k.Scopes = strings.Fields(scopes)
	return err
}

// KeyByHash finds a key, or returns ErrNoRow.
func (t *Tx) KeyByHash(hash []byte) (Key, error) {
	return one(t, scanKey, selectKey+"WHERE hash = ?", hash)
}

// KeyByID finds a key, or returns ErrNoRow.
func (t *Tx) KeyByID(id string) (Key, error) { return one(t, scanKey, selectKey+"WHERE id = ?", id) }

// Keys lists the keys that are not revoked, newest first: a tenant's, or with
// an empty tenant everyone's.
func (t *Tx) Keys(tenant string, before int64, limit int) ([]Key, error) {
	return all(t, scanKey, selectKey+"WHERE revoked_at = 0 AND ? IN ('', tenant) AND seq < ? ORDER BY seq DESC LIMIT ?", tenant, before, limit)
}

// RevokeKey revokes a key.
func (t *Tx) RevokeKey(id string) error {
	_, err := t.exec("UPDATE xrn_keys SET revoked_at = ? WHERE id = ? AND revoked_at = 0", t.now(), id)
	return err
}
