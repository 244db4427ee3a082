package sqlstore

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/ThreeDotsLabs/watermill"
	wsql "github.com/ThreeDotsLabs/watermill-sql/v4/pkg/sql"
	"github.com/ThreeDotsLabs/watermill/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Consumer is routing's side of the topic.
//
// watermill-sql neither undoes a handler's writes on a nack nor reports a failed
// commit. So the handler only gathers; Store writes it all just
// before the commit; and any fault rolls everything back and reaches Wait.
type Consumer struct {
	// Store writes the events of the acknowledged messages.
	// Those that cannot be read come as records for the quarantine.
	Store func(tx *Tx, events []model.Routed, unreadable []model.Quarantined) error
	// Wait is called between transactions, with the fault of the last one and
	// whether it found nothing. The next one starts when it returns.
	Wait func(idle bool, err error)
}

// Consume adds the topic's handler to a router. It ends with ctx, ahead of the router.
func (db *DB) Consume(ctx context.Context, r *message.Router, c Consumer) error {
	s := &consumption{db: db, Consumer: c}
	subscriber, err := wsql.NewSubscriber(s, wsql.SubscriberConfig{
		SchemaAdapter:  queue{db},
		OffsetsAdapter: queueOffsets{db},
		BackoffManager: s,
		AckDeadline:    new(time.Duration(0)),
	}, nil)
	if err == nil {
		r.AddConsumerHandler("route published", topic, stoppedBy{subscriber, ctx}, gather)
	}
	return err
}

type stoppedBy struct {
	message.Subscriber
	ctx context.Context
}

func (s stoppedBy) Subscribe(_ context.Context, topic string) (<-chan *message.Message, error) {
	return s.Subscriber.Subscribe(s.ctx, topic)
}

// gather is the handler of the topic: it adds a message's events to the
// subscriber's transaction.
func gather(msg *message.Message) error {
	tx, _ := wsql.TxFromContext(msg.Context())
	c, ok := tx.(*consumerTx)
	if !ok {
		return errors.New("the message did not come from the store's topic")
	}
	events, err := DecodeMessage(msg.Payload)
	if c.events = append(c.events, events...); err != nil {
		// The table's ids are used again, so the name is of the contents too.
		q := model.Quarantined{Cause: fmt.Sprintf("a row of %s cannot be read: %v", topic, err), Record: model.Record{
			ID: fmt.Sprintf("%s%s-%.8x", model.UnreadablePrefix, msg.UUID, sha256.Sum256(msg.Payload)), Time: c.tx.db.Now(), Data: msg.Payload,
		}}
		// If it may be a ledger, no watermark can say anything more.
		q.Record.LedgerIndex, err = one(c.tx, column[uint64], "SELECT q.maybe_ledger * (s.highest_ledger + 1) FROM xrn_queue q CROSS JOIN xrn_source s WHERE CAST(q.id AS TEXT) = ?", msg.UUID)
		c.unreadable, c.fault = append(c.unreadable, q), errors.Join(c.fault, err)
	}
	c.gathered++
	return nil
}

// consumption is the database and the backoff manager as watermill-sql sees
// them. It calls both from one goroutine.
type consumption struct {
	Consumer
	publishing // completes the interface; the subscriber runs nothing outside a transaction
	db         *DB
	commitErr  error
}

func (s *consumption) BeginTx(ctx context.Context, _ *sql.TxOptions) (wsql.Tx, error) {
	tx, err := s.db.begin(ctx, flushed)
	if err != nil {
		return nil, err
	}
	if _, err := tx.Lock(); err != nil {
		tx.rollback()
		return nil, err
	}
	return &consumerTx{tx: tx, owner: s, stopped: ctx.Err}, nil
}

func (s *consumption) HandleError(_ watermill.LoggerAdapter, noMsg bool, err error) time.Duration {
	err, s.commitErr = errors.Join(err, s.commitErr), nil
	s.Wait(noMsg, err)
	return 0
}

type consumerTx struct {
	tx      *Tx
	owner   *consumption
	stopped func() error

	rows       *sql.Rows
	events     []model.Routed
	unreadable []model.Quarantined
	gathered   int64
	deleted    int64
	fault      error
}

func (c *consumerTx) QueryContext(_ context.Context, query string, args ...any) (_ wsql.Rows, err error) {
	c.rows, err = c.tx.conn.QueryContext(c.tx.ctx, query, args...)
	return c.rows, err
}

// ExecContext runs the acknowledgement.
func (c *consumerTx) ExecContext(_ context.Context, query string, args ...any) (wsql.Result, error) {
	result, err := c.tx.conn.ExecContext(c.tx.ctx, query, args...)
	if err == nil {
		c.deleted, err = result.RowsAffected()
	}
	return result, err
}

func (c *consumerTx) Rollback() error {
	c.tx.rollback()
	return nil
}

func (c *consumerTx) Commit() error {
	defer c.tx.rollback()
	c.owner.commitErr = c.commit()
	return nil
}

func (c *consumerTx) commit() error {
	// Checked first: once the subscriber is stopped, a handler may still be gathering.
	if err := c.stopped(); err != nil {
		return err
	}
	if err := errors.Join(c.fault, c.rows.Err()); err != nil {
		return err
	}
	if c.deleted != c.gathered {
		return fmt.Errorf("%d messages were handled but %d acknowledged", c.gathered, c.deleted)
	}
	if c.gathered == 0 {
		return nil
	}
	if err := c.owner.Store(c.tx, c.events, c.unreadable); err != nil {
		return err
	}
	return c.tx.commit()
}
