package pipeline

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

const (
	defaultPageSize = 20
	maxPageSize     = 100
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

// position is an item's place in its list.
type position struct {
	model.Position
	// id tells apart the items that have the same Position, where there are such.
	id int64
}

// cursor holds the position of the last item shown, and a checksum that also ties
// it to its list.
func (p position) cursor(list string) string {
	raw := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(p.At)), uint64(p.Seq))
	if p.id != 0 {
		raw = binary.BigEndian.AppendUint64(raw, uint64(p.id))
	}
	sum := crc32.Update(crc32.ChecksumIEEE(raw), crc32.IEEETable, []byte(list))
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(raw, sum))
}

func bySeq(seq int64) position { return position{Position: model.Position{Seq: seq}} }

func parseCursor(cursor, list string) (p position, _ error) {
	if cursor == "" {
		return position{Position: model.LogEnd}, nil
	}
	if raw, err := base64.RawURLEncoding.DecodeString(cursor); err == nil && len(raw) > 16 {
		if p.At, p.Seq = int64(binary.BigEndian.Uint64(raw)), int64(binary.BigEndian.Uint64(raw[8:])); len(raw) > 24 {
			p.id = int64(binary.BigEndian.Uint64(raw[16:]))
		}
		if p.cursor(list) == cursor {
			return p, nil
		}
	}
	return p, model.Invalid("cursor", "is not a cursor of this list: pass next_cursor as it was given")
}

// list makes a page, if the client may. It fetches one row more than the page
// holds, which shows whether another follows.
func list[Row, T any](denied error, name string, paging Paging, show func(Row) T, at func(Row) position, fetch func(before position, limit int) ([]Row, error)) (Page[T], error) {
	limit := cmp.Or(paging.Limit, defaultPageSize)
	return do(denied, func(rows []Row) Page[T] {
		page := Page[T]{Items: append([]T{}, each(rows[:min(len(rows), limit)], show)...)}
		if len(rows) > limit {
			page.Next = at(rows[limit-1]).cursor(name)
		}
		return page
	}, func() ([]Row, error) {
		if limit < 1 || limit > maxPageSize {
			return nil, model.Invalid("limit", "must be from 1 to %d", maxPageSize)
		}
		before, err := parseCursor(paging.Cursor, name)
		if err != nil {
			return nil, err
		}
		return fetch(before, limit+1)
	})
}
