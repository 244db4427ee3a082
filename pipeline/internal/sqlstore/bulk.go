package sqlstore

import (
	"bytes"
	"fmt"
	"strings"
)

// bulk gathers rows for one statement. A cell is an int64, a string that has
// been through text, or a []byte that is not nil.
type bulk struct {
	width int
	cells []any
}

func (b *bulk) add(row ...any) {
	b.width = len(row)
	b.cells = append(b.cells, row...)
}

func (b *bulk) count() int { return len(b.cells) / max(b.width, 1) }

// execBulk runs a statement in which {rows} stands for the gathered rows, as a
// query with the columns column1, column2 and so on. It returns how many rows
// it changed.
func (t *Tx) execBulk(query string, b bulk) (changed int64, err error) {
	if len(b.cells) == 0 {
		return 0, nil
	}
	if t.db.postgres {
		return t.execArrays(query, b)
	}
	// A few fixed sizes, so that each is prepared once.
	cells := b.cells
	for _, rows := range []int{64, 8, 1} {
		size := rows * b.width
		if len(cells) < size {
			continue
		}
		statement := t.db.withValues(query, b.width, rows)
		for ; len(cells) >= size; cells = cells[size:] {
			n, err := t.execRaw(statement, cells[:size])
			if err != nil {
				return 0, err
			}
			changed += n
		}
	}
	return changed, nil
}

// insertNew is execBulk for an insert that passes over rows that exist. Where
// those are rare, PostgreSQL is quicker to try without looking for them first.
func (t *Tx) insertNew(query string, b bulk, rare bool) (inserted int64, err error) {
	const worthTrying = 32 // rows, against the savepoint's round trip
	if t.db.postgres && rare && b.count() > worthTrying {
		if _, err := t.exec("SAVEPOINT inserting"); err != nil {
			return 0, err
		}
		if inserted, err = t.execBulk(query, b); err == nil {
			return inserted, nil
		}
		if _, err := t.exec("ROLLBACK TO inserting"); err != nil {
			return 0, err
		}
	}
	return t.execBulk(query+" ON CONFLICT DO NOTHING", b)
}

func (db *DB) withValues(query string, width, rows int) string {
	type shape struct {
		query string
		rows  int
	}
	if done, ok := db.queries.Load(shape{query, rows}); ok {
		return done.(string)
	}
	row := "(?" + strings.Repeat(",?", width-1) + ")"
	out := strings.Replace(db.translate(query), "{rows}", "VALUES "+row+strings.Repeat(","+row, rows-1), 1)
	db.queries.Store(shape{query, rows}, out)
	return out
}

// execArrays sends each column as one array.
func (t *Tx) execArrays(query string, b bulk) (int64, error) {
	var args []any
	columns := make([]string, b.width)
	for i, cell := range b.cells[:b.width] {
		// In the select list, unlike in FROM, unnest copies no rows to a buffer first.
		n := len(args) + 1
		switch cell.(type) {
		case int64:
			columns[i], args = fmt.Sprintf("unnest($%d::bigint[])", n), append(args, columnOf[int64](b, i))
		case string:
			columns[i], args = fmt.Sprintf("unnest($%d::text[])", n), append(args, columnOf[string](b, i))
		default:
			// Bytes go as one value, since both sides copy an array's many times over.
			blobs := columnOf[[]byte](b, i)
			starts, lengths, next := make([]int32, len(blobs)), make([]int32, len(blobs)), int32(1)
			for row, blob := range blobs {
				starts[row], lengths[row] = next, int32(len(blob))
				next += lengths[row]
			}
			columns[i] = fmt.Sprintf("substr($%d::bytea, unnest($%d::int[]), unnest($%d::int[]))", n+2, n, n+1)
			args = append(args, starts, lengths, blob(bytes.Join(blobs, nil)))
		}
		columns[i] += fmt.Sprintf(" AS column%d", i+1)
	}
	return t.execRaw(strings.Replace(t.db.translate(query), "{rows}", "SELECT "+strings.Join(columns, ", "), 1), args)
}

func columnOf[T any](b bulk, index int) []T {
	values := make([]T, 0, b.count())
	for i := index; i < len(b.cells); i += b.width {
		values = append(values, b.cells[i].(T))
	}
	return values
}
