package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"strconv"
	"time"

	wsql "github.com/ThreeDotsLabs/watermill-sql/v4/pkg/sql"
	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// topic is the watermill-sql topic that carries a host's own events, and alerts,
// from the transactions that make them to routing.
const topic = "xrn_queue"

// selectMessages takes the oldest messages, up to about a thousand events.
// Routing them in one transaction is what makes a backlog go fast.
const selectMessages = `SELECT q.id, q.payload FROM (
		SELECT id, SUM(size) OVER (ORDER BY id) - size AS ahead
		FROM (SELECT id, size FROM xrn_queue ORDER BY id LIMIT 512) oldest
	) head JOIN xrn_queue q ON q.id = head.id WHERE ahead < 200000 ORDER BY head.id`

// queue adapts watermill-sql to the xrn_queue table, in both dialects. A
// handled message is deleted, and no offset is kept, so transactions may commit
// in any order, stay open, or be dumped and restored.
type queue struct{ db *DB }

func (q queue) InsertQuery(p wsql.InsertQueryParams) (wsql.Query, error) {
	if len(p.Msgs) != 1 {
		return wsql.Query{}, errors.New("the queue takes one message at a time")
	}
	payload := []byte(p.Msgs[0].Payload)
	return wsql.Query{
		Query: q.db.translate("INSERT INTO xrn_queue (size, stored_at, payload, maybe_ledger) VALUES (?, ?, ?, 0)"),
		Args:  []any{int64(len(payload)), q.db.Now().UnixMilli(), payload},
	}, nil
}

func (queue) SelectQuery(wsql.SelectQueryParams) (wsql.Query, error) {
	return wsql.Query{Query: selectMessages}, nil
}

func (queue) UnmarshalMessage(p wsql.UnmarshalMessageParams) (row wsql.Row, _ error) {
	if err := p.Row.Scan(&row.Offset, &row.Payload); err != nil {
		return row, err
	}
	row.Msg = message.NewMessage(strconv.FormatInt(row.Offset, 10), row.Payload)
	return row, nil
}

func (queue) SchemaInitializingQueries(wsql.SchemaInitializingQueriesParams) ([]wsql.Query, error) {
	return nil, nil // the migrations made the table
}

func (queue) SubscribeIsolationLevel() sql.IsolationLevel { return sql.LevelReadCommitted }

// queueOffsets is the acknowledging half of the adapter.
type queueOffsets struct{ db *DB }

// AckMessageQuery deletes the rows up to the last one handled. Rows holds all
// that were fetched, handled or not.
func (q queueOffsets) AckMessageQuery(p wsql.AckMessageQueryParams) (wsql.Query, error) {
	var handled []int64
	for _, row := range p.Rows {
		if row.Offset <= p.LastRow.Offset {
			handled = append(handled, row.Offset)
		}
	}
	return wsql.Query{Query: q.db.translate("DELETE FROM xrn_queue WHERE id {in}"), Args: q.db.bind([]any{handled})}, nil
}

func (queueOffsets) ConsumedMessageQuery(wsql.ConsumedMessageQueryParams) (wsql.Query, error) {
	return wsql.Query{}, nil
}

func (queueOffsets) NextOffsetQuery(wsql.NextOffsetQueryParams) (wsql.Query, error) {
	return wsql.Query{}, nil
}

func (queueOffsets) SchemaInitializingQueries(wsql.OffsetsSchemaInitializingQueriesParams) ([]wsql.Query, error) {
	return nil, nil
}

func (queueOffsets) BeforeSubscribingQueries(wsql.BeforeSubscribingQueriesParams) ([]wsql.Query, error) {
	return nil, nil
}

// Execer is the part of a transaction, ours or a host's, that publishing needs.
type Execer interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
}

// publishing gives an Execer the shape that watermill-sql's publisher wants.
type publishing struct{ tx Execer }

func (p publishing) ExecContext(ctx context.Context, query string, args ...any) (wsql.Result, error) {
	return p.tx.ExecContext(ctx, query, args...)
}

func (publishing) QueryContext(context.Context, string, ...any) (wsql.Rows, error) {
	return nil, errors.ErrUnsupported
}

func (db *DB) enqueue(ctx context.Context, tx Execer, payload []byte) error {
	publisher, err := wsql.NewPublisher(publishing{tx}, wsql.PublisherConfig{SchemaAdapter: queue{db}}, nil)
	if err != nil {
		return err
	}
	return publisher.Publish(topic, message.NewMessageWithContext(ctx, "", payload))
}

// OldestQueued returns when the topic's first message was stored, or the zero time.
func (t *Tx) OldestQueued() (time.Time, error) {
	return one(t, func(rows *sql.Rows, at *time.Time) error { return rows.Scan(moment{at}) },
		"SELECT (SELECT stored_at FROM xrn_queue ORDER BY id LIMIT 1)")
}

// HasQueuedLedgers reports whether the topic may still hold ledgers that the first
// format put there.
func (t *Tx) HasQueuedLedgers() (bool, error) {
	return one(t, column[bool], "SELECT EXISTS (SELECT id FROM xrn_queue WHERE maybe_ledger = 1)")
}

// Publish claims the id of a host's own event and enqueues the event. It
// reports false, and does nothing, if the tenant has used the id before. While
// another transaction has claimed the id, it returns ErrBusy: to wait here would
// be to hold a connection for as long as the host likes.
func (t *Tx) Publish(e model.Event) (bool, error) {
	if t.db.postgres {
		if _, err := t.exec("SET LOCAL lock_timeout = '5ms'"); err != nil {
			return false, err
		}
	}
	fresh, err := t.db.publish(t.ctx, t.conn, e)
	if err != nil {
		return false, queryError("INSERT INTO xrn_published", err)
	}
	// A commit that wakes others takes a lock of the whole server, and must wait for it.
	if t.wakes = t.wakes || fresh; fresh && t.db.postgres {
		_, err = t.exec("SET LOCAL lock_timeout = 0")
	}
	return fresh, err
}

// PublishIn is [Tx.Publish] inside a host's transaction. It takes no lock that
// the pipeline needs, so on PostgreSQL the host may stay open for long.
func (db *DB) PublishIn(ctx context.Context, tx Execer, e model.Event) (bool, error) {
	if err := db.checkHost(ctx, tx); err != nil {
		return false, err
	}
	return db.publish(ctx, tx, e)
}

// checkHost refuses a transaction whose commit might not reach the pipeline. On
// PostgreSQL it also has that commit wait for the disk, and wake the nodes.
func (db *DB) checkHost(ctx context.Context, tx Execer) error {
	db.eraMu.Lock()
	id, foreign := db.id, db.foreign
	db.eraMu.Unlock()
	if foreign {
		return errOtherDatabase
	}
	if err := db.checkFiles(); err != nil {
		return err
	}
	query, args := "UPDATE xrn_state SET database_id = database_id WHERE database_id = ? AND ("+selectLibrary+") = ?", []any{id, db.library}
	refusal := "the transaction is on another file, or was opened through another copy of SQLite, such as mattn/go-sqlite3. " +
		"Two copies in one process cannot see each other's locks, and corrupt the file: open it with the Connect method of the sqlite store"
	if db.postgres {
		query, args = "SELECT pg_notify('"+channel+"', ''), set_config('synchronous_commit', "+flushedCommit+", true) FROM xrn_state WHERE database_id = $1", args[:1]
		refusal = "the transaction is on another database than the pipeline's, so its event would never be sent"
	}
	result, err := tx.ExecContext(ctx, query, args...)
	if err != nil {
		return err
	}
	if ours, err := result.RowsAffected(); err != nil || ours == 1 {
		return err
	}
	return model.Conflict("%s", refusal)
}

func (db *DB) publish(ctx context.Context, tx Execer, e model.Event) (bool, error) {
	result, err := tx.ExecContext(ctx,
		db.translate("INSERT INTO xrn_published (tenant, id_key, stored_at) VALUES (?, ?, ?) ON CONFLICT DO NOTHING"),
		e.Tenant, idKey(e.ID), db.Now().UnixMilli())
	if err != nil {
		return false, err
	}
	if claimed, err := result.RowsAffected(); err != nil || claimed == 0 {
		return false, err
	}
	err = db.enqueue(ctx, tx, encodeMessage([]model.Event{e}))
	return err == nil, err
}
