// Command outbox takes orders, and tells a webhook of each. An order and its
// event are written in one transaction: there is never one without the other.
//
//	WEBHOOK_SECRET=whsec_… go run ./examples/outbox -webhook http://127.0.0.1:9000
//	curl -d id=A1 -d cents=1250 http://127.0.0.1:8081/orders
package main

import (
	"context"
	"database/sql"
	"flag"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

type order struct {
	ID    string `json:"id"`
	Cents int    `json:"cents"`
}

var orderPlaced = pipeline.EventType{
	Name: "order.placed", Description: "A customer has placed an order.",
	Schema: []byte(`{"required": ["id", "cents"], "properties": {"cents": {"type": "integer", "minimum": 1}}}`),
}

func place(ctx context.Context, db *sql.DB, p *pipeline.Pipeline, o order) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	if _, err := p.PublishTx(ctx, tx, pipeline.HostEvent{ID: "placed:" + o.ID, Type: orderPlaced.Name, Payload: o}); err != nil {
		return err
	}
	// If this fails, the event above is rolled back with it.
	if _, err := tx.ExecContext(ctx, "INSERT INTO orders VALUES (?, ?)", o.ID, o.Cents); err != nil {
		return err
	}
	return tx.Commit()
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	address := flag.String("listen", "127.0.0.1:8081", "where to take orders")
	url := flag.String("webhook", "", "where to send events (required)")
	flag.Parse()

	sink, err := webhook.New(webhook.Config{AllowPrivateTargets: true})
	if err != nil {
		return err
	}
	store := sqlite.File("shop.db")
	p, err := pipeline.New(
		pipeline.WithStore(store),
		pipeline.WithCatalog(orderPlaced),
		pipeline.WithSink(pipeline.DefaultSink, sink),
		pipeline.Subscribe("warehouse", pipeline.Subscription{
			Match:    pipeline.Match{Types: []string{"order.*"}},
			Endpoint: pipeline.Endpoint{URL: *url, Secret: os.Getenv("WEBHOOK_SECRET")},
		}),
	)
	if err != nil {
		return err
	}
	defer p.Close()
	// The shop's own tables share the file, through the pipeline's copy of SQLite.
	db, err := store.Connect(context.Background())
	if err != nil {
		return err
	}
	defer db.Close()
	if _, err := db.Exec("CREATE TABLE IF NOT EXISTS orders (id TEXT PRIMARY KEY, cents INTEGER CHECK (cents <= 100000))"); err != nil {
		return err
	}

	http.HandleFunc("POST /orders", func(w http.ResponseWriter, r *http.Request) {
		cents, _ := strconv.Atoi(r.FormValue("cents")) // the schema refuses 0
		if err := place(r.Context(), db, p, order{ID: r.FormValue("id"), Cents: cents}); err != nil {
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
		}
	})
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		return err
	}
	server := &http.Server{ReadTimeout: 30 * time.Second}
	go func() { log.Print(server.Serve(listener)) }()
	defer server.Close()
	log.Printf("listening on http://%s", listener.Addr())

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return p.Run(ctx)
}
