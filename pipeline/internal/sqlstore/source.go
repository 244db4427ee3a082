package sqlstore

import (
	"database/sql"
	"errors"
	"fmt"
	"time"
)

// ErrSuperseded means that the checkpoint or the lead is no longer the caller's.
var ErrSuperseded = errors.New("the checkpoint was moved by someone else")

// Source is the checkpoint and what the leading node last said of its source.
type Source struct {
	Network     string
	LedgerIndex uint64
	Hash        string
	ClosedAt    time.Time
	Moves       int64
	Node        string

	State, Server, Error string
}

// Source reads the source's row.
func (t *Tx) Source() (Source, error) {
	return one(t, func(rows *sql.Rows, s *Source) error {
		return rows.Scan(&s.Network, &s.LedgerIndex, &s.Hash, moment{&s.ClosedAt}, &s.Moves, &s.Node, &s.State, &s.Server, &s.Error)
	}, "SELECT network, ledger_index, hash, closed_at, moves, node, state, server, error FROM xrn_source WHERE id = 1")
}

// CheckNetwork refuses a network other than the database's.
func (s Source) CheckNetwork(network string) error {
	if s.Network != "" && network != "" && s.Network != network {
		return fmt.Errorf("this database holds events of %s, but the source reads %s: choose the network %[1]s, or give %[2]s a database of its own", s.Network, network)
	}
	return nil
}

// Advance moves the checkpoint from one value to the next, if it still has the
// first and from.Node still leads.
func (t *Tx) Advance(from, to Source) error {
	moved, err := t.exec(`UPDATE xrn_source SET network = ?, ledger_index = ?, hash = ?, closed_at = ?
		WHERE id = 1 AND network = ? AND ledger_index = ? AND moves = ? AND node = ?`,
		to.Network, int64(to.LedgerIndex), to.Hash, millis(to.ClosedAt),
		from.Network, int64(from.LedgerIndex), from.Moves, from.Node)
	if err == nil && moved == 0 {
		return ErrSuperseded
	}
	return err
}

// MoveCheckpoint is the operator's way to set the checkpoint.
func (t *Tx) MoveCheckpoint(ledgerIndex uint64) error {
	t.wakes = true
	_, err := t.exec("UPDATE xrn_source SET ledger_index = ?, hash = '', closed_at = 0, moves = moves + 1 WHERE id = 1", int64(ledgerIndex))
	return err
}

// ReportSource shows the other nodes how the leader's source is doing.
func (t *Tx) ReportSource(s Source) error {
	_, err := t.exec("UPDATE xrn_source SET state = ?, server = ?, error = ? WHERE id = 1 AND node = ?", s.State, s.Server, s.Error, s.Node)
	return err
}
