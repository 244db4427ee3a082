package move

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

// reportEvery is the rows between two reports of progress.
const reportEvery = 256

// transfer streams the rows, so it holds one at a time.
type transfer struct {
	source, target *side
	report         func(Progress)
	progress       Progress
}

func (m *transfer) run(ctx context.Context) (done []Table, _ error) {
	tables, err := m.plan(ctx)
	if err != nil {
		return nil, err
	}
	sums := make([]digest, len(tables))
	for i, t := range tables {
		if sums[i], err = m.copy(ctx, t); err != nil {
			return nil, fmt.Errorf("copy %s: %w", t.Name, err)
		}
	}
	for i, t := range tables {
		if err := m.compare(ctx, t, sums[i]); err != nil {
			return nil, fmt.Errorf("compare %s: %w", t.Name, err)
		}
		done = append(done, t.Table)
	}
	return done, nil
}

// plan returns the target's tables, with the number of rows that each is to get.
func (m *transfer) plan(ctx context.Context) ([]*table, error) {
	theirs, err := m.source.describe(ctx)
	if err != nil {
		return nil, err
	}
	tables, err := m.target.describe(ctx)
	if err == nil {
		err = sameShape(theirs, tables)
	}
	if err != nil {
		return nil, err
	}
	for _, t := range tables {
		if err := m.source.conn.QueryRowContext(ctx, "SELECT count(*) FROM "+quote(t.Name)).Scan(&t.Rows); err != nil {
			return nil, fmt.Errorf("count the rows of %s: %w", t.Name, err)
		}
		m.progress.Total += t.Rows
		for i, c := range t.columns {
			if c.name == leaseColumn {
				t.columns[i].fixed = ""
			} else if t.Name == stateTable && c.name == identityColumn {
				if err := m.target.conn.QueryRowContext(ctx, "SELECT "+identityColumn+" FROM "+stateTable).Scan(&t.columns[i].fixed); err != nil {
					return nil, err
				}
			}
		}
	}
	return tables, nil
}

func (m *transfer) count(rows *int64) {
	if *rows++; m.report != nil && (*rows%reportEvery == 1 || *rows == m.progress.Total) {
		m.report(m.progress)
	}
}

// copy returns the digest of the rows that it read.
func (m *transfer) copy(ctx context.Context, t *table) (sum digest, _ error) {
	if err := exec(ctx, m.target.conn, "DELETE FROM "+quote(t.Name)); err != nil { // a migration may have put a row there
		return sum, err
	}
	rows, err := m.source.read(ctx, t)
	if err != nil {
		return sum, err
	}
	defer rows.Close()
	next := func() ([]any, error) {
		row, err := rows.next()
		if row != nil {
			t.Mended += t.adapt(row)
			sum.add(row)
			m.count(&m.progress.Copied)
		}
		return row, err
	}
	if m.target.postgres {
		err = m.target.copyIn(ctx, t, next)
	} else {
		err = m.target.insert(ctx, t, next)
	}
	return sum, err
}

func (m *transfer) compare(ctx context.Context, t *table, want digest) error {
	rows, err := m.target.read(ctx, t)
	if err != nil {
		return err
	}
	defer rows.Close()
	var got digest
	row, err := rows.next()
	for ; row != nil; row, err = rows.next() {
		got.add(row)
		m.count(&m.progress.Compared)
	}
	switch {
	case err != nil:
		return err
	case got.rows != t.Rows:
		return fmt.Errorf("the target has %d rows, and the source %d", got.rows, t.Rows)
	case got.rows != want.rows || got.sum != want.sum:
		return fmt.Errorf("the target's %d rows differ from the source's", got.rows)
	}
	return nil
}

// insert writes rows to SQLite, until next returns none.
func (s *side) insert(ctx context.Context, t *table, next func() ([]any, error)) error {
	statement, err := s.conn.PrepareContext(ctx, fmt.Sprintf("INSERT OR FAIL INTO %s (%s) VALUES (%s)",
		quote(t.Name), quote(t.columnNames()...), strings.Join(slices.Repeat([]string{"?"}, len(t.columns)), ", ")))
	if err != nil {
		return err
	}
	defer statement.Close()
	ctx = context.WithoutCancel(ctx) // next heeds it, and the driver would spend a goroutine on each row
	for {
		row, err := next()
		if row == nil {
			return err
		}
		if _, err := statement.ExecContext(ctx, row...); err != nil {
			return err
		}
	}
}

// copyIn is insert for PostgreSQL. It leaves each sequence past the values copied.
func (s *side) copyIn(ctx context.Context, t *table, next func() ([]any, error)) error {
	err := s.conn.Raw(func(driver any) error {
		conn, ok := driver.(*stdlib.Conn)
		if !ok {
			return fmt.Errorf("the connection is a %T, and not one of pgx", driver)
		}
		_, err := conn.Conn().CopyFrom(ctx, pgx.Identifier{t.Name}, t.columnNames(), pgx.CopyFromFunc(next))
		return err
	})
	for _, c := range t.columns {
		if c.sequence != "" && err == nil {
			_, err = s.conn.ExecContext(ctx, fmt.Sprintf("SELECT setval($1::text, greatest(max(%s), 0) + 1, false) FROM %s", quote(c.name), quote(t.Name)), c.sequence)
		}
	}
	return err
}
