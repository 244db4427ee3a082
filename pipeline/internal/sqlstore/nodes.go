package sqlstore

import (
	"database/sql"
	"encoding/json"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// This file is for PostgreSQL only. A node's leases, on the source and on
// subscriptions, last exactly as long as its row in xrn_nodes, which it renews
// on the database's clock. A node whose row has expired must take a new id, so
// the id alone fences out its late writes.

const (
	dbClock = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint"
	// A row from far in the future was renewed by a clock that has since come back.
	expired = "(expires_at <= " + dbClock + " OR expires_at > " + dbClock + " + 60000)"
	unowned = "node NOT IN (SELECT id FROM xrn_nodes)"
)

// Node returns this process's id in the cluster; it is empty on SQLite.
func (db *DB) Node() string { return *db.node.Load() }

// Join adds a node, as which this process then acts.
func (t *Tx) Join(n model.Node, ttl time.Duration) error {
	t.AfterCommit(func() { t.db.node.Store(&n.ID) })
	profile, _ := json.Marshal(n) // strings always encode
	_, err := t.exec("INSERT INTO xrn_nodes (id, profile, expires_at) VALUES (?, ?, "+dbClock+" + ?)", n.ID, string(profile), ttl.Milliseconds())
	return err
}

// Renew extends a node's membership, or returns ErrExpired.
func (t *Tx) Renew(n model.Node, ttl time.Duration) error {
	profile, _ := json.Marshal(n) // strings always encode
	renewed, err := t.exec("UPDATE xrn_nodes SET profile = ?, expires_at = "+dbClock+" + ? WHERE id = ? AND NOT "+expired, string(profile), ttl.Milliseconds(), n.ID)
	if err == nil && renewed == 0 {
		return model.ErrExpired
	}
	return err
}

// Nodes returns the nodes that are running, by id. On SQLite there are none.
func (t *Tx) Nodes() ([]model.Node, error) {
	if !t.db.postgres {
		return nil, nil
	}
	return all(t, func(rows *sql.Rows, n *model.Node) error {
		var profile []byte
		err := rows.Scan(&n.ID, &profile)
		_ = json.Unmarshal(profile, n) // a node that cannot say what it can do is given nothing
		return err
	}, "SELECT id, profile FROM xrn_nodes WHERE NOT "+expired+` ORDER BY id COLLATE "C"`)
}

// Leave ends a node's membership, and so its leases.
func (t *Tx) Leave(node string) error {
	_, err := t.exec("DELETE FROM xrn_nodes WHERE id = ?", node)
	return err
}

// Evict removes the expired nodes.
func (t *Tx) Evict() error {
	ids, err := all(t, column[string], "SELECT id FROM xrn_nodes WHERE "+expired)
	if err != nil {
		return err
	}
	for _, id := range ids {
		// A frozen node may hold locks that everyone needs. Only sessions of our
		// own role are ours to end; others run into the idle timeout.
		_, err := t.exec(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = ?
			AND datname = current_database() AND usename = current_user AND pid <> pg_backend_pid()`, applicationPrefix+id)
		if err != nil {
			return err
		}
		_, err = t.exec("DELETE FROM xrn_nodes WHERE id IN (SELECT id FROM xrn_nodes WHERE id = ? AND "+expired+" {skip})", id)
		if err != nil {
			return err
		}
	}
	return nil
}

// LeaseSource makes a node the one that reads the source, unless a live node
// is, and reports whether it is now.
func (t *Tx) LeaseSource(node string) (bool, error) {
	n, err := t.exec(`UPDATE xrn_source SET node = ?, state = '', server = '', error = ''
		WHERE id IN (SELECT id FROM xrn_source WHERE node = ? OR `+unowned+" {skip})", node, node)
	return n > 0, err
}

// ReleaseSource lets another node read the source.
func (t *Tx) ReleaseSource(node string) error {
	_, err := t.exec("UPDATE xrn_source SET node = '' WHERE id = 1 AND node = ?", node)
	return err
}

// SourceIsLed reports whether a live node reads the source.
func (t *Tx) SourceIsLed() (bool, error) {
	if !t.db.Shared() {
		return false, nil
	}
	return one(t, column[bool], "SELECT EXISTS (SELECT 1 FROM xrn_nodes n JOIN xrn_source s ON s.node = n.id WHERE n.expires_at > "+dbClock+")")
}

// LeaseSubscriptions gives a node the deliveries of those subscriptions that no
// other live node has, and returns them.
func (t *Tx) LeaseSubscriptions(node string, subscriptions []int64) ([]int64, error) {
	return all(t, column[int64], `UPDATE xrn_subscriptions SET node = ?
		WHERE seq IN (SELECT seq FROM xrn_subscriptions WHERE seq {in} AND (node = ? OR `+unowned+") ORDER BY seq {skip}) RETURNING seq",
		node, subscriptions, node)
}

// ReleaseSubscriptions gives up a node's leases.
func (t *Tx) ReleaseSubscriptions(node string, subscriptions []int64) error {
	_, err := t.exec(`UPDATE xrn_subscriptions SET node = ''
		WHERE seq IN (SELECT seq FROM xrn_subscriptions WHERE seq {in} AND node = ? ORDER BY seq {lock})`, subscriptions, node)
	return err
}
