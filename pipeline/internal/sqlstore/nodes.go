package sqlstore

import (
	"database/sql"
	"errors"
	"time"
)

// This file is for PostgreSQL only. A node's leases, on the source and on
// subscriptions, last exactly as long as its row in xrn_nodes, which it renews
// on the database's clock. A node whose row has expired must take a new id, so
// the id alone fences out its late writes.

// ErrExpired means that a node's membership has lapsed.
var ErrExpired = errors.New("this node's membership has expired")

const (
	dbClock = "(extract(epoch FROM clock_timestamp()) * 1000)::bigint"
	unowned = "node NOT IN (SELECT id FROM xrn_nodes)"
)

// Node is a running process.
type Node struct {
	ID string
	// Abilities is the pipeline's own note of what the node can do.
	Abilities string
}

// Node returns this process's id in the cluster; it is empty on SQLite.
func (db *DB) Node() string { return *db.node.Load() }

// Join adds a node, as which this process then acts.
func (t *Tx) Join(n Node, ttl time.Duration) error {
	t.AfterCommit(func() {
		t.db.node.Store(&n.ID)
		t.db.names.Clear() // the database may have gone back since the last membership
	})
	_, err := t.exec("INSERT INTO xrn_nodes (id, abilities, expires_at) VALUES (?, ?, "+dbClock+" + ?)", n.ID, n.Abilities, ttl.Milliseconds())
	return err
}

// Renew extends a node's membership, and sets our clock by the database's.
func (t *Tx) Renew(node string, ttl time.Duration) error {
	asked := time.Now()
	now, err := one(t, column[int64], "UPDATE xrn_nodes SET expires_at = "+dbClock+" + ? WHERE id = ? AND expires_at > "+dbClock+" RETURNING "+dbClock,
		ttl.Milliseconds(), node)
	if errors.Is(err, ErrNoRow) {
		return ErrExpired
	}
	// The database read its clock during the round trip. Ours is moved only
	// when it is certainly off, so that a slow answer does not shake it.
	if err == nil {
		const rounding = time.Millisecond
		theirs := time.UnixMilli(now)
		lowest, highest := time.Until(theirs)-rounding, theirs.Sub(asked)+rounding
		t.db.clockSkew.Store(min(max(t.db.clockSkew.Load(), int64(lowest)), int64(highest)))
	}
	return err
}

// Leave ends a node's membership, and so its leases.
func (t *Tx) Leave(node string) error {
	_, err := t.exec("DELETE FROM xrn_nodes WHERE id = ?", node)
	return err
}

// Evict removes the expired nodes.
func (t *Tx) Evict() error {
	expired, err := all(t, column[string], "SELECT id FROM xrn_nodes WHERE expires_at <= "+dbClock)
	if err != nil {
		return err
	}
	for _, id := range expired {
		// A frozen node may hold locks that everyone needs. Only sessions of our
		// own role are ours to end; others run into the idle timeout.
		_, err := t.exec(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = ?
			AND datname = current_database() AND usename = current_user AND pid <> pg_backend_pid()`, applicationPrefix+id)
		if err != nil {
			return err
		}
		_, err = t.exec("DELETE FROM xrn_nodes WHERE id IN (SELECT id FROM xrn_nodes WHERE id = ? AND expires_at <= "+dbClock+" {skip})", id)
		if err != nil {
			return err
		}
	}
	return nil
}

// Nodes returns the nodes, by id.
func (t *Tx) Nodes() ([]Node, error) {
	return all(t, func(rows *sql.Rows, n *Node) error { return rows.Scan(&n.ID, &n.Abilities) },
		`SELECT id, abilities FROM xrn_nodes ORDER BY id COLLATE "C"`)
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
