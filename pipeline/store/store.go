// Package store is the contract between a pipeline and its database. The
// pipeline has one SQL implementation, in two dialects; a store supplies the
// connections and the schema. Hosts use the sqlite or postgres package, and
// need this one only to wrap or replace those.
package store

import (
	"context"
	"database/sql"
)

// Dialect is a flavour of SQL that the pipeline speaks.
type Dialect string

// The dialects.
const (
	SQLite     Dialect = "sqlite"
	PostgreSQL Dialect = "postgres"
)

// Database is an open database with an up-to-date schema.
type Database struct {
	Dialect Dialect
	// DB must allow at least three connections.
	DB *sql.DB
	// Lock, if set, makes this process the only one that runs a pipeline on
	// the database, or fails at once. Without it, nodes share the work through
	// leases, which needs PostgreSQL.
	Lock func() (unlock func() error, err error)
	// Listen, if set, calls wake for each notification on the channel, until
	// ctx ends or the connection fails. Without it, nodes learn of each other's
	// work by polling.
	Listen func(ctx context.Context, channel string, wake func()) error
	// Check, if set, returns an error once what is committed would no longer be
	// found by the next start, as when a file has been deleted. That ends the
	// pipeline. It is called often, and must be quick.
	Check func() error
	// Reconnect, if set, gives up the connections that are open. It is called
	// when they lead to a server that is read-only, silent, or not the one it was.
	Reconnect func()
	// Close releases what opening took.
	Close func() error
}
