package move

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"fmt"
	"strings"
)

// reader gives a table's rows in the same form from either database. A value is
// nil, or by its column's kind an int64, a string, or a []byte that is not nil.
type reader struct {
	*sql.Rows
	table *table
	row   []any
	into  []any
}

func (s *side) read(ctx context.Context, t *table) (*reader, error) {
	rows, err := s.conn.QueryContext(ctx, "SELECT "+quote(t.columnNames()...)+" FROM "+quote(t.Name))
	r := &reader{Rows: rows, table: t, row: make([]any, len(t.columns))}
	for i := range r.row {
		r.into = append(r.into, &r.row[i])
	}
	return r, err
}

// next returns nil at the end. The row is good until the next call.
func (r *reader) next() ([]any, error) {
	if !r.Next() {
		return nil, r.Err()
	}
	if err := r.Scan(r.into...); err != nil {
		return nil, err
	}
	// SQLite keeps any value in any column.
	for i, c := range r.table.columns {
		fits := c.kind != integer
		switch v := r.row[i].(type) {
		case nil:
			fits = true
		case int64:
			fits = c.kind == integer
		case string:
			if c.kind == blob {
				r.row[i] = append([]byte{}, v...)
			}
		case []byte:
			if c.kind == text {
				r.row[i] = string(v)
			} else if v == nil {
				r.row[i] = []byte{}
			}
		default:
			fits = false
		}
		if !fits {
			return nil, fmt.Errorf("the column %s holds a value of the wrong type, %T", c.name, r.row[i])
		}
	}
	return r.row, nil
}

// adapt makes a row of the source into the target's, and returns how many of its
// texts had to be mended.
func (t *table) adapt(row []any) (mended int64) {
	for i, c := range t.columns {
		if c.fixed != nil {
			row[i] = c.fixed
		} else if was, ok := row[i].(string); ok {
			if is := strings.ReplaceAll(strings.ToValidUTF8(was, "\uFFFD"), "\x00", "\uFFFD"); is != was {
				row[i] = is
				mended++
			}
		}
	}
	return mended
}

// digest is the sum of the hashes of rows, which is the same in any order.
type digest struct {
	rows    int64
	sum     [sha256.Size / 8]uint64
	scratch []byte
}

func (d *digest) add(row []any) {
	b := d.scratch[:0]
	for _, value := range row {
		switch v := value.(type) {
		case int64:
			b = binary.AppendVarint(append(b, byte(integer)), v)
		case string:
			b = append(binary.AppendUvarint(append(b, byte(text)), uint64(len(v))), v...)
		case []byte:
			b = append(binary.AppendUvarint(append(b, byte(blob)), uint64(len(v))), v...)
		default:
			b = append(b, 0)
		}
	}
	hash := sha256.Sum256(b)
	for i := range d.sum {
		d.sum[i] += binary.LittleEndian.Uint64(hash[8*i:])
	}
	d.rows, d.scratch = d.rows+1, b
}
