package remote

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

// show makes a request, and prints the object that it answers.
func (c *Connection) show(ctx context.Context, out *terminal.Streams, r request) error {
	answer, err := c.call(ctx, r)
	if err != nil {
		return err
	}
	return c.print(out, answer)
}

// remove makes a request that has no answer, and says that it is done.
func (c *Connection) remove(ctx context.Context, out *terminal.Streams, r request, done string) error {
	if _, err := c.call(ctx, r); err != nil {
		return err
	}
	_, err := fmt.Fprintln(out.Err, terminal.Safe(done))
	return err
}

// print shows an object a field to a line, in the server's order, so that a
// newer server's fields appear too.
func (c *Connection) print(out *terminal.Streams, object json.RawMessage) error {
	if c.JSON {
		return printJSON(out, object)
	}
	rows, err := fieldRows(object, "")
	if err != nil {
		return fmt.Errorf("read the answer: %w", err)
	}
	return out.Table(nil, rows)
}

func printJSON(out *terminal.Streams, value []byte) error {
	var indented bytes.Buffer
	if err := json.Indent(&indented, bytes.TrimSpace(value), "", "  "); err != nil {
		return err
	}
	_, err := fmt.Fprintf(out.Out, "%s\n", terminal.SafeJSON(indented.Bytes()))
	return err
}

func fieldRows(object json.RawMessage, prefix string) (rows [][]string, _ error) {
	decoder := json.NewDecoder(bytes.NewReader(object))
	if _, err := decoder.Token(); err != nil {
		return nil, err
	}
	for decoder.More() {
		name, err := decoder.Token()
		var value json.RawMessage
		if err == nil {
			err = decoder.Decode(&value)
		}
		if err != nil {
			return nil, err
		}
		label := fmt.Sprint(prefix, name)
		if label == "warnings" { // they have gone to standard error
			continue
		}
		if value[0] != '{' || string(value) == "{}" {
			rows = append(rows, []string{label, cell(value)})
			continue
		}
		nested, err := fieldRows(value, label+".")
		if err != nil {
			return nil, err
		}
		rows = append(rows, nested...)
	}
	return rows, nil
}

// cell is a JSON value as people read it. The table makes it safe.
func cell(value json.RawMessage) string {
	const shown = 10
	var text string
	var list []json.RawMessage
	switch string(value) {
	case "", "null", `""`, "{}":
		return "-"
	case "[]":
		return "none"
	}
	if json.Unmarshal(value, &text) == nil {
		return text
	}
	if json.Unmarshal(value, &list) != nil {
		return string(value)
	}
	var cells []string
	for _, entry := range list[:min(len(list), shown)] {
		cells = append(cells, cell(entry))
	}
	if len(list) > shown {
		cells = append(cells, fmt.Sprintf("and %d more", len(list)-shown))
	}
	return strings.Join(cells, ", ")
}

// printTable shows objects in columns, each named by its field: "id", or
// "outer.inner as title".
func printTable(out *terminal.Streams, objects []json.RawMessage, columns ...string) error {
	// An id is never cut short, since it is there to be copied.
	const width = 100
	header, rows := make([]string, len(columns)), make([][]string, len(objects))
	for n, column := range columns {
		path, title, _ := strings.Cut(column, " as ")
		header[n] = strings.ToUpper(strings.ReplaceAll(cmp.Or(title, path), "_", " "))
		for i, value := range objects {
			for name := range strings.SplitSeq(path, ".") {
				var fields map[string]json.RawMessage
				if err := json.Unmarshal(value, &fields); err != nil && value != nil {
					return fmt.Errorf("read the answer: %w", err)
				}
				value = fields[name]
			}
			text := []rune(cell(value))
			if len(text) > width && !strings.HasSuffix(path, "id") {
				text = append(text[:width-1], '…')
			}
			rows[i] = append(rows[i], string(text))
		}
	}
	return out.Table(header, rows)
}
