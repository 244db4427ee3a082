package main

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	_ "modernc.org/sqlite" // to count a database's pages
)

type store string

const (
	onSQLite   store = "SQLite"
	onPostgres store = "PostgreSQL"
)

func (b *bench) stores() (stores []store) {
	if !b.NoSQLite {
		stores = append(stores, onSQLite)
	}
	if b.Postgres != "" {
		stores = append(stores, onPostgres)
	}
	return stores
}

// database is a new one, for one sender.
type database struct {
	store   store
	address string
	drop    func()
}

func (b *bench) makeDatabase(s store) database {
	name := "xrnbench_" + strings.ToLower(rand.Text())
	if s == onSQLite {
		folder := filepath.Join(b.dir, name)
		check(os.Mkdir(folder, 0o700))
		return database{s, filepath.Join(folder, "bench.db"), func() { check(os.RemoveAll(folder)) }}
	}
	selected[int](b.Postgres, "CREATE DATABASE "+name)
	address := must(url.Parse(b.Postgres))
	address.Path = "/" + name
	return database{s, address.String(), func() { selected[int](b.Postgres, "DROP DATABASE "+name+" WITH (FORCE)") }}
}

// selected runs a statement on PostgreSQL, and returns its one column.
func selected[T any](address, statement string) []T {
	ctx := context.Background()
	conn := must(pgx.Connect(ctx, address))
	defer func() { _ = conn.Close(ctx) }()
	return must(pgx.CollectRows(must(conn.Query(ctx, statement)), pgx.RowTo[T]))
}

// backends returns the server's processes for this database, if they are on this machine.
func (db database) backends() []process {
	if db.store == onSQLite {
		return nil
	}
	all := selected[process](db.address, "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()")
	return slices.DeleteFunc(all, func(p process) bool {
		title, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", p)) // empty if there is no such process
		return !strings.Contains(string(title), "xrnbench_")
	})
}

// size returns the bytes on disk, with SQLite's write-ahead log.
func (db database) size() (bytes int64) {
	if db.store == onPostgres {
		return selected[int64](db.address, "SELECT pg_database_size(current_database())")[0]
	}
	for _, file := range must(filepath.Glob(db.address + "*")) {
		bytes += must(os.Stat(file)).Size()
	}
	return bytes
}

// held is size without the room that rows in passing have left, which is used again.
func (db database) held() (bytes int64) {
	if db.store == onPostgres {
		selected[int](db.address, "VACUUM")
		return db.size()
	}
	file := must(sql.Open("sqlite", "file:"+db.address+"?mode=ro&_pragma=busy_timeout(10000)"))
	defer file.Close()
	check(file.QueryRow("SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size").Scan(&bytes))
	return bytes
}
