package sqlstore

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Queries are written once, with ? for parameters and these marks where the
// dialects differ:
//
//	{in}    "is one of", taking a []int64
//	{ints}  a table with the column value, taking a []int64
//	{lock}  lock the selected rows; SQLite's one writer needs no locks
//	{skip}  the same, passing over rows that are locked
//	{id}    a delivery's id, in the form that its indexes hold
//	{insert}, {update}   INSERT INTO and UPDATE. SQLite is spared the journal
//	                     that undoes one statement: any fault undoes them all.
//	{least}, {greatest}  the smaller and the larger of two values
//	{waiting from}       an id that no waiting delivery is under, taking an owner
//	                     of tallies. Until a vacuum, PostgreSQL's indexes keep an
//	                     entry for each delivery that once waited; this skips them.
var (
	sqliteMarks = strings.NewReplacer(
		"{in}", "IN (SELECT value FROM json_each(?))",
		"{ints}", "json_each(?)",
		"{lock}", "",
		"{skip}", "",
		"{id}", "d.id",
		"{insert}", "INSERT OR FAIL INTO",
		"{update}", "UPDATE OR FAIL",
		"{least}", "min",
		"{greatest}", "max",
		"{waiting from}", "(0 * ?)",
	)
	postgresMarks = strings.NewReplacer(
		"{in}", "= ANY(?::bigint[])",
		"{ints}", "(SELECT unnest(?::bigint[]) AS value)",
		"{lock}", "FOR UPDATE",
		"{skip}", "FOR UPDATE SKIP LOCKED",
		"{id}", "(d.id + 0)",
		"{insert}", "INSERT INTO",
		"{update}", "UPDATE",
		"{least}", "least",
		"{greatest}", "greatest",
		"{waiting from}", fmt.Sprintf("COALESCE((SELECT MIN(start) << %d FROM xrn_tallies WHERE owner = ? AND span = %d AND total > delivered + failed), %d)",
			model.IDShift, minuteSpan, int64(math.MaxInt64)),
	)
)

func (db *DB) translate(query string) string {
	if done, ok := db.queries.Load(query); ok {
		return done.(string)
	}
	out := sqliteMarks.Replace(query)
	if db.postgres {
		parts := strings.Split(postgresMarks.Replace(query), "?")
		for i := 1; i < len(parts); i++ {
			parts[i] = "$" + strconv.Itoa(i) + parts[i]
		}
		out = strings.Join(parts, "")
	}
	db.queries.Store(query, out)
	return out
}

// bind turns arguments into what both databases take, in place.
func (db *DB) bind(args []any) []any {
	for i, arg := range args {
		switch v := arg.(type) {
		case string:
			args[i] = text(v)
		case bool:
			args[i] = flag(v)
		case []int64:
			if !db.postgres {
				args[i] = "[" + joinInts(v) + "]"
			}
		}
	}
	return args
}

// text replaces what PostgreSQL refuses in a text value.
func text(s string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(s, "\uFFFD"), "\x00", "\uFFFD")
}

// blob keeps an empty value from being stored as NULL.
func blob(b []byte) []byte {
	if b == nil {
		return []byte{}
	}
	return b
}

func flag(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

func joinInts(values []int64) string {
	var out []byte
	for i, v := range values {
		if i > 0 {
			out = append(out, ',')
		}
		out = strconv.AppendInt(out, v, 10)
	}
	return string(out)
}

// splitInts passes over what is not a number.
func splitInts(s string) (values []int64) {
	for part := range strings.SplitSeq(s, ",") {
		if v, err := strconv.ParseInt(part, 10, 64); err == nil {
			values = append(values, v)
		}
	}
	return values
}

// merge is a query for the first rows of several index ranges that are each in
// order. It reads at most limit rows of each range, however long they are.
type merge struct {
	ranges  string // tables with a row for each range
	table   string
	columns string
	where   string
	// within is the order inside the table, and across that of the columns.
	within, across string
}

// sql returns the query. Its parameters are those of ranges, then of where.
func (m merge) sql(db *DB, limit int) string {
	// Rounding keeps the set of prepared statements small; callers cut the rest.
	rounded := 32
	for rounded < limit {
		rounded *= 4
	}
	if !db.postgres {
		// SQLite leaves an ordered inner loop once its rows miss the limit.
		return fmt.Sprintf("SELECT %s FROM %s CROSS JOIN %s WHERE %s ORDER BY %s LIMIT %d",
			m.columns, m.ranges, m.table, m.where, m.within, rounded)
	}
	return fmt.Sprintf("SELECT m.* FROM %s CROSS JOIN LATERAL (SELECT %s FROM %s WHERE %s ORDER BY %s LIMIT %d) m ORDER BY %s LIMIT %[6]d",
		m.ranges, m.columns, m.table, m.where, m.within, rounded, m.across)
}
