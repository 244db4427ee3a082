package remote

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

// Paging is the flags of every list.
type Paging struct {
	Limit  string `placeholder:"N" help:"Rows in a page, up to 100 (default: 20)."`
	Cursor string `help:"Go on from where an earlier list ended."`
	All    bool   `help:"Read every page."`
}

type page struct {
	Data       []json.RawMessage `json:"data"`
	HasMore    bool              `json:"has_more"`
	NextCursor *string           `json:"next_cursor"`
	Warnings   []warning         `json:"warnings,omitempty"`
}

// listing is a list route, and the fields of its rows that make the table.
type listing struct {
	path    string
	query   query
	paging  Paging
	columns []string
}

func (c *Connection) list(ctx context.Context, out *terminal.Streams, l listing) error {
	all, err := c.readPages(ctx, l)
	if err != nil {
		return err
	}
	if c.JSON {
		encoded, err := encode(all)
		if err != nil {
			return err
		}
		return printJSON(out, encoded)
	}
	if err := printTable(out, all.Data, l.columns...); err != nil || all.NextCursor == nil {
		return err
	}
	_, err = fmt.Fprintf(out.Err, "There are more: add --all, or --cursor=%s\n", terminal.Safe(*all.NextCursor))
	return err
}

func (c *Connection) readPages(ctx context.Context, l listing) (page, error) {
	l.query["limit"], l.query["cursor"] = l.paging.Limit, l.paging.Cursor
	if l.paging.All {
		l.query["limit"] = cmp.Or(l.paging.Limit, "100")
	}
	rows := []json.RawMessage{}
	for call := c.call; ; call = c.callPatiently {
		var last page
		answer, err := call(ctx, get(l.query.on(l.path)))
		if err != nil {
			return last, err
		}
		if err := json.Unmarshal(answer, &last); err != nil {
			return last, fmt.Errorf("read the list: %w", err)
		}
		if rows = append(rows, last.Data...); !l.paging.All || last.NextCursor == nil {
			last.Data, last.Warnings = rows, c.warnings
			return last, nil
		}
		l.query["cursor"] = *last.NextCursor
	}
}
