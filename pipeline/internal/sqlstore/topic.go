package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"strconv"
	"time"

	wsql "github.com/ThreeDotsLabs/watermill-sql/v4/pkg/sql"
	"github.com/ThreeDotsLabs/watermill/message"
)

// Topic is the watermill-sql topic that carries events from the classify
// handler, and from a host's transactions, to the route handler.
const Topic = "xrn_queue"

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
		Query: q.db.translate("INSERT INTO xrn_queue (size, stored_at, payload) VALUES (?, ?, ?)"),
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
	return publisher.Publish(Topic, message.NewMessageWithContext(ctx, "", payload))
}

// Enqueue publishes a message, made by EncodeEvents, to the topic.
func (t *Tx) Enqueue(payload []byte) error {
	t.wakes = true
	return t.db.enqueue(t.ctx, t.conn, payload)
}

// QueueDepth returns the bytes that wait in the topic's oldest 4,096 messages.
func (t *Tx) QueueDepth() (int64, error) {
	return one(t, column[int64], "SELECT COALESCE(SUM(size), 0) FROM (SELECT size FROM xrn_queue ORDER BY id LIMIT 4096) oldest")
}

// OldestQueued returns when the topic's first message was stored, or the zero time.
func (t *Tx) OldestQueued() (time.Time, error) {
	return one(t, func(rows *sql.Rows, at *time.Time) error { return rows.Scan(moment{at}) },
		"SELECT (SELECT stored_at FROM xrn_queue ORDER BY id LIMIT 1)")
}

// Publish claims the id of a host's own event and enqueues the event. It
// reports false, and does nothing, if the tenant has used the id before.
func (t *Tx) Publish(e Event) (bool, error) {
	t.wakes = true
	return t.db.publish(t.ctx, t.conn, e)
}

// PublishIn is [Tx.Publish] inside a host's transaction. It takes no lock that
// the pipeline needs, so on PostgreSQL the host may stay open for long.
func (db *DB) PublishIn(ctx context.Context, tx Execer, e Event) (bool, error) {
	fresh, err := db.publish(ctx, tx, e)
	if fresh && db.postgres {
		_, err = tx.ExecContext(ctx, "NOTIFY "+Channel)
	}
	return fresh, err
}

func (db *DB) publish(ctx context.Context, tx Execer, e Event) (bool, error) {
	result, err := tx.ExecContext(ctx,
		db.translate("INSERT INTO xrn_published (tenant, id_key, stored_at) VALUES (?, ?, ?) ON CONFLICT DO NOTHING"),
		e.Tenant, idKey(e.ID), db.Now().UnixMilli())
	if err != nil {
		return false, err
	}
	if claimed, err := result.RowsAffected(); err != nil || claimed == 0 {
		return false, err
	}
	err = db.enqueue(ctx, tx, EncodeEvents([]Event{e}))
	return err == nil, err
}
