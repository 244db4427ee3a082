package sqlstore

import (
	"context"
	"fmt"
)

// Vacuum stands in for PostgreSQL's autovacuum where that is switched off, on our
// own tables and by its default thresholds. Without it, pruning would free nothing.
func (db *DB) Vacuum(ctx context.Context) error {
	if !db.postgres {
		return nil
	}
	var tables []string
	err := db.Read(ctx, func(t *Tx) (err error) {
		tables, err = all(t, column[string], `SELECT relid::regclass::text FROM pg_stat_user_tables
			WHERE current_setting('autovacuum') = 'off' AND schemaname = current_schema() AND starts_with(relname, 'xrn_')
			AND n_dead_tup > 50 + n_live_tup / 5`)
		return err
	})
	if err != nil {
		return err
	}
	for _, table := range tables {
		// Truncating would lock the table, for space that is soon needed again.
		if _, err := db.base.DB.ExecContext(ctx, "VACUUM (ANALYZE, SKIP_LOCKED, TRUNCATE false) "+table); err != nil {
			return fmt.Errorf("vacuum %s: %w", table, err)
		}
	}
	return nil
}
