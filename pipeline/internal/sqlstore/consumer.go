package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/ThreeDotsLabs/watermill"
	wsql "github.com/ThreeDotsLabs/watermill-sql/v4/pkg/sql"
	"github.com/ThreeDotsLabs/watermill/message"
)

// Consumer is the route handler's side of the topic.
//
// watermill-sql neither undoes a handler's writes on a nack nor reports a failed
// commit. So the handler only gathers, with [Gather]; Store writes it all just
// before the commit; and any fault rolls everything back and reaches Wait.
type Consumer struct {
	// Store writes the events of the acknowledged messages.
	Store func(tx *Tx, events []Routed) error
	// Wait is called between transactions, with the fault of the last one and
	// whether it found nothing. The next one starts when it returns.
	Wait func(idle bool, err error)
}

// Subscriber returns the topic's subscriber.
func (db *DB) Subscriber(c Consumer) (message.Subscriber, error) {
	s := &consumption{db: db, Consumer: c}
	return wsql.NewSubscriber(s, wsql.SubscriberConfig{
		SchemaAdapter:  queue{db},
		OffsetsAdapter: queueOffsets{db},
		BackoffManager: s,
		AckDeadline:    new(time.Duration(0)),
	}, nil)
}

// Gather is the body of the route handler: it adds a message's events to the
// subscriber's transaction.
func Gather(msg *message.Message) error {
	tx, _ := wsql.TxFromContext(msg.Context())
	c, ok := tx.(*consumerTx)
	if !ok {
		return errors.New("the message did not come from the store's topic")
	}
	var err error
	if c.events, err = appendDecoded(c.events, msg.Payload); err != nil {
		c.fault = fmt.Errorf("message %s of %s: %w", msg.UUID, Topic, err)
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

	rows     *sql.Rows
	events   []Routed
	gathered int64
	deleted  int64
	fault    error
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
	if err := c.owner.Store(c.tx, c.events); err != nil {
		return err
	}
	return c.tx.commit()
}
