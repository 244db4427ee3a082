package move

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/store/internal/migrate"
)

// Tables and columns are read from the databases themselves. These are all the
// exceptions to copying each as it is.
const (
	// nodesTable is PostgreSQL's list of running nodes, which is not copied.
	nodesTable = "xrn_nodes"
	// leaseColumn, in any table, names the node that holds a lease. It is emptied.
	leaseColumn = "node"
	// The target keeps its own identityColumn, so that no process or transaction
	// takes one database for the other.
	stateTable, identityColumn = "xrn_state", "database_id"
)

// dataIn says which rows count as data, of the tables that merely opening or
// starting a database fills. In any other, all do.
var dataIn = map[string]string{
	migrate.VersionTable: "false", nodesTable: "false", stateTable: "false", "xrn_types": "false", "xrn_names": "false", "xrn_source": "ledger_index <> 0",
}

type kind int

const (
	integer kind = iota + 1
	text
	blob
)

var kinds = map[string]kind{"integer": integer, "bigint": integer, "text": text, "blob": blob, "bytea": blob}

type column struct {
	name string
	kind kind
	// sequence hands out its values, on PostgreSQL.
	sequence string
	// fixed, unless nil, is written in place of the source's values.
	fixed any
}

type table struct {
	Table
	columns []column
}

func (t *table) columnNames() (names []string) {
	for _, c := range t.columns {
		names = append(names, c.name)
	}
	return names
}

func quote(names ...string) string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
	}
	return strings.Join(quoted, ", ")
}

func each(ctx context.Context, conn *sql.Conn, row func(*sql.Rows) error, query string, args ...any) error {
	rows, err := conn.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := row(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

func (s *side) tableNames(ctx context.Context, conn *sql.Conn) (names []string, _ error) {
	query := "SELECT name FROM sqlite_master WHERE type = 'table' AND name GLOB 'xrn_*'"
	if s.postgres {
		query = "SELECT relname FROM pg_class WHERE relkind IN ('r', 'p') AND starts_with(relname, 'xrn_') AND pg_table_is_visible(oid)"
	}
	err := each(ctx, conn, func(rows *sql.Rows) error {
		names = append(names, "")
		return rows.Scan(&names[len(names)-1])
	}, query)
	slices.Sort(names)
	return names, err
}

// describe returns the tables that a move copies. They and their columns are in
// the order of their names.
func (s *side) describe(ctx context.Context) (tables []*table, _ error) {
	names, err := s.tableNames(ctx, s.conn)
	if err != nil {
		return nil, err
	}
	query := "SELECT name, type, '' FROM pragma_table_info(?) ORDER BY name"
	if s.postgres {
		query = `SELECT attname, atttypid::regtype::text, COALESCE(pg_get_serial_sequence(attrelid::regclass::text, attname), '')
			FROM pg_attribute WHERE attrelid = quote_ident($1)::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attname COLLATE "C"`
	}
	for _, name := range names {
		if name == migrate.VersionTable || name == nodesTable {
			continue
		}
		t := &table{Table: Table{Name: name}}
		err := each(ctx, s.conn, func(rows *sql.Rows) error {
			var c column
			var declared string
			if err := rows.Scan(&c.name, &declared, &c.sequence); err != nil {
				return err
			}
			if c.kind = kinds[strings.ToLower(declared)]; c.kind == 0 {
				return fmt.Errorf("the column %s.%s has the type %q, which cannot be moved", name, c.name, declared)
			}
			t.columns = append(t.columns, c)
			return nil
		}, query, name)
		if err != nil {
			return nil, err
		}
		tables = append(tables, t)
	}
	return tables, nil
}

// sameShape fails unless the source has exactly the columns of its format, which
// the target has been given.
func sameShape(source, target []*table) error {
	list := func(tables []*table) (columns []string) {
		for _, t := range tables {
			for _, c := range t.columns {
				columns = append(columns, t.Name+"."+c.name)
			}
		}
		return columns
	}
	has, wanted := list(source), list(target)
	if i := slices.IndexFunc(has, func(c string) bool { return !slices.Contains(wanted, c) }); i >= 0 {
		return fmt.Errorf("the source has the column %s, which is no part of its format and would be left behind: drop it, or give its table a name without xrn_", has[i])
	}
	if i := slices.IndexFunc(wanted, func(c string) bool { return !slices.Contains(has, c) }); i >= 0 {
		return fmt.Errorf("the source lacks the column %s, which its format has", wanted[i])
	}
	return nil
}
