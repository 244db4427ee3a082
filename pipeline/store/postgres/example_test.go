package postgres_test

import (
	"context"
	"log"
	"os"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
)

// A host shares its pool, and commits an order together with its event.
func ExamplePool() {
	ctx := context.Background()
	pool, err := pgxpool.New(ctx, os.Getenv("DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}
	defer pool.Close()
	p, err := pipeline.New(pipeline.WithStore(postgres.Pool(pool)), pipeline.WithCatalog(pipeline.EventType{Name: "order.placed"}))
	if err != nil {
		log.Fatal(err)
	}
	defer p.Close()

	err = pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "INSERT INTO orders (id) VALUES ('A1')"); err != nil {
			return err
		}
		_, err := p.PublishTx(ctx, postgres.Tx{Tx: tx}, pipeline.HostEvent{ID: "placed:A1", Type: "order.placed", Payload: struct{ ID string }{"A1"}})
		return err
	})
	if err != nil {
		log.Print(err)
	}
}
