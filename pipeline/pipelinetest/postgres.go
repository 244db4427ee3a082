package pipelinetest

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/url"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// PostgresURL creates an empty database that is dropped when the test ends, and
// returns its URL. The server is the URL in XRNOTIFY_TEST_POSTGRES, or else the
// one on 127.0.0.1 with the user postgres. Without one the test is [Unavailable].
//
// It waits, for up to two minutes, while other tests have as many databases as the
// server has connections for.
func PostgresURL(t testing.TB) string {
	t.Helper()
	server, err := url.Parse(cmp.Or(os.Getenv("XRNOTIFY_TEST_POSTGRES"), "postgres://postgres@127.0.0.1:5432/postgres?sslmode=disable&connect_timeout=20"))
	if err != nil {
		t.Fatal("XRNOTIFY_TEST_POSTGRES is not a URL")
	}
	run := func(statement string) error {
		ctx := context.Background()
		conn, err := pgx.Connect(ctx, server.String())
		if err != nil {
			return err
		}
		_, err = conn.Exec(ctx, statement)
		return errors.Join(err, conn.Close(ctx))
	}
	name := "xrnotify_test_" + strings.ToLower(rand.Text())
	if err = takeSeat(t, server.String()); err == nil {
		err = run("CREATE DATABASE " + name)
	}
	if err != nil {
		Unavailable(t, "no PostgreSQL server to test with (set XRNOTIFY_TEST_POSTGRES): %v", err)
	}
	t.Cleanup(func() {
		if err := run("DROP DATABASE " + name + " WITH (FORCE)"); err != nil {
			t.Errorf("drop the test's database: %v", err)
		}
	})
	database := *server
	database.Path = "/" + name
	return database.String()
}

var (
	// seated has the names of the tests that have a seat, which their subtests share.
	seated sync.Map
	// queue lets one test at a time spend a connection on waiting.
	queue sync.Mutex
)

// takeSeat holds one of the server's advisory locks until the test ends. There is
// one for every 14 connections, a little over what a node uses, and all processes share them.
func takeSeat(t testing.TB, server string) error {
	for name := t.Name(); name != ""; name = name[:max(0, strings.LastIndexByte(name, '/'))] {
		if _, has := seated.Load(name); has {
			return nil
		}
	}
	ctx, giveUp := context.Background(), time.Now().Add(2*time.Minute)
	queue.Lock()
	defer queue.Unlock()
	conn, err := pgx.Connect(ctx, server)
	if err != nil {
		return err
	}
	seated.Store(t.Name(), true)
	t.Cleanup(func() {
		seated.Delete(t.Name())
		_ = conn.Close(ctx) // the lock ends with the connection, however that ends
	})
	for taken := false; ; time.Sleep(20 * time.Millisecond) {
		err := conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM generate_series(1, greatest(1, current_setting('max_connections')::int / 14)) seat
			WHERE pg_try_advisory_lock(hashtext('xrnotify_test'), seat))`).Scan(&taken)
		if err != nil || taken || time.Now().After(giveUp) {
			return err
		}
	}
}
