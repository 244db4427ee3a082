package pipeline

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"math"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

const (
	defaultPageSize = 20
	maxPageSize     = 100
	newest          = math.MaxInt64
)

// Paging asks for one page of a list. Lists are newest first, and their pages
// neither skip nor repeat an item while new ones arrive.
type Paging struct {
	// Limit is 20 if zero, and at most 100.
	Limit int
	// Cursor is the Next of the page before, and empty for the first.
	Cursor string
}

// Page is one page of a list.
type Page[T any] struct {
	Items []T
	// Next is the cursor of the next page, and empty on the last.
	Next string
}

// pager is a checked Paging. A cursor holds the position of the last item
// shown, and a checksum that also ties it to its list.
type pager struct {
	list   string
	limit  int
	before sqlstore.Position
}

func (p Paging) open(list string) (pager, error) {
	pg := pager{list: list, limit: p.Limit, before: sqlstore.Position{At: newest, Seq: newest}}
	if p.Limit == 0 {
		pg.limit = defaultPageSize
	} else if p.Limit < 1 || p.Limit > maxPageSize {
		return pg, invalid("limit", "must be from 1 to %d", maxPageSize)
	}
	if p.Cursor == "" {
		return pg, nil
	}
	if raw, err := base64.RawURLEncoding.DecodeString(p.Cursor); err == nil && len(raw) > 16 {
		pg.before = sqlstore.Position{At: int64(binary.BigEndian.Uint64(raw)), Seq: int64(binary.BigEndian.Uint64(raw[8:]))}
		if pg.cursor(pg.before) == p.Cursor {
			return pg, nil
		}
	}
	return pg, invalid("cursor", "is not a cursor of this list: pass next_cursor as it was given")
}

func (p pager) cursor(at sqlstore.Position) string {
	raw := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(at.At)), uint64(at.Seq))
	sum := crc32.Update(crc32.ChecksumIEEE(raw), crc32.IEEETable, []byte(p.list))
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(raw, sum))
}

// fetch is how many rows to read: one more than the page shows whether another follows.
func (p pager) fetch() int { return p.limit + 1 }

// pageOf makes a page of rows. show returns a row's item and its position.
func pageOf[Row, T any](p pager, rows []Row, show func(Row) (T, sqlstore.Position)) Page[T] {
	page := Page[T]{Items: make([]T, 0, len(rows))}
	for i, row := range rows[:min(len(rows), p.limit)] {
		item, at := show(row)
		page.Items = append(page.Items, item)
		if i == p.limit-1 && len(rows) > p.limit {
			page.Next = p.cursor(at)
		}
	}
	return page
}
