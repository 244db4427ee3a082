package sqlstore

import (
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// errEnough ends a scan early, without failing it.
var errEnough = errors.New("enough rows")

// exec runs a statement and returns how many rows it changed.
func (t *Tx) exec(query string, args ...any) (int64, error) {
	return t.execRaw(t.db.translate(query), t.db.bind(args))
}

func (t *Tx) execRaw(query string, args []any) (int64, error) {
	t.speak()
	result, err := t.conn.ExecContext(t.ctx, query, args...)
	if err != nil {
		return 0, queryError(query, err)
	}
	return result.RowsAffected()
}

// each calls scan for every row, which must run no other statement.
func (t *Tx) each(scan func(*sql.Rows) error, query string, args ...any) error {
	t.speak()
	rows, err := t.conn.QueryContext(t.ctx, t.db.translate(query), t.db.bind(args)...)
	if err != nil {
		return queryError(query, err)
	}
	defer rows.Close()
	for rows.Next() {
		if err := scan(rows); errors.Is(err, errEnough) {
			break
		} else if err != nil {
			return queryError(query, err)
		}
	}
	if err := errors.Join(rows.Err(), rows.Close()); err != nil {
		return queryError(query, err)
	}
	return nil
}

// all returns every row, as scan reads it.
func all[T any](t *Tx, scan func(*sql.Rows, *T) error, query string, args ...any) (items []T, _ error) {
	err := t.each(func(rows *sql.Rows) error {
		var zero T
		items = append(items, zero)
		return scan(rows, &items[len(items)-1])
	}, query, args...)
	return items, err
}

// one returns the only row, or ErrNoRow.
func one[T any](t *Tx, scan func(*sql.Rows, *T) error, query string, args ...any) (item T, _ error) {
	items, err := all(t, scan, query, args...)
	if err != nil {
		return item, err
	}
	if len(items) == 0 {
		return item, model.ErrNoRow
	}
	return items[0], nil
}

// column scans a row of one column.
func column[T any](rows *sql.Rows, v *T) error { return rows.Scan(v) }

// queryError says which statement failed, by its first words.
func queryError(query string, err error) error {
	const lockNotAvailable = "55P03"
	var server interface{ SQLState() string }
	if errors.As(err, &server) && server.SQLState() == lockNotAvailable {
		err = fmt.Errorf("%w: %w", model.ErrBusy, err)
	}
	words := strings.Fields(query[:min(len(query), 80)])
	return fmt.Errorf("%s: %w", strings.Join(words[:min(len(words), 3)], " "), err)
}
