package pipelinetest

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

// PostgresURL creates an empty database that is dropped when the test ends, and
// returns its URL. The server is the URL in XRNOTIFY_TEST_POSTGRES, or else the
// one on 127.0.0.1 with the user postgres. Without one the test is [Unavailable].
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
		defer func() { _ = conn.Close(ctx) }()
		_, err = conn.Exec(ctx, statement)
		return err
	}
	name := "xrnotify_test_" + strings.ToLower(rand.Text())
	if err := run("CREATE DATABASE " + name); err != nil {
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
