package sqlstore

import (
	"database/sql"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// EventTypes returns every type that a node has declared.
func (t *Tx) EventTypes() ([]model.KnownType, error) {
	return all(t, func(rows *sql.Rows, e *model.KnownType) error {
		return rows.Scan(&e.Name, &e.Published, &e.NamedOnly, &e.ByFamily)
	},
		"SELECT name, published, named_only, by_family FROM xrn_types")
}

// DeclareTypes stores a node's types. If any is news, every subscription's rule
// counts as changed. The subscriptions must be locked.
func (t *Tx) DeclareTypes(types []model.KnownType) error {
	known, err := t.EventTypes()
	if err != nil {
		return err
	}
	var rows bulk
	for _, e := range types {
		if !slices.Contains(known, e) {
			rows.add(e.Name, flag(e.Published), flag(e.NamedOnly), flag(e.ByFamily))
		}
	}
	changed, err := t.execBulk(`INSERT INTO xrn_types (name, published, named_only, by_family) {rows}
		ON CONFLICT (name) DO UPDATE SET published = excluded.published, named_only = excluded.named_only, by_family = excluded.by_family`, rows)
	if err != nil || changed == 0 {
		return err
	}
	revision, err := t.nextRevision()
	if err == nil {
		_, err = t.exec("UPDATE xrn_subscriptions SET revision = ?, rule_revision = ? WHERE deleted = 0", revision, revision)
	}
	return err
}
