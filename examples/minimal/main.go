// Command minimal prints the deposits to an account.
//
//	go run ./examples/minimal ACCOUNT [SERVER_URL...]
package main

import (
	"context"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
)

func main() {
	if len(os.Args) < 2 {
		log.Fatal("usage: minimal ACCOUNT [SERVER_URL...]")
	}
	source, err := xrpl.New(xrpl.Config{URLs: os.Args[2:]}) // without URLs: public mainnet servers
	if err != nil {
		log.Fatal(err)
	}
	mine := pipeline.Match{Types: []string{"deposit.received"}, Accounts: os.Args[1:2]}
	p, err := pipeline.New(
		pipeline.WithStore(sqlite.File("events.db")),
		pipeline.WithSource(source),
		pipeline.WithClassifier(deposits.New()),
		pipeline.Handle("deposits", mine, func(_ context.Context, e pipeline.Event) error {
			log.Printf("%s %s", e.ID, e.Payload) // an event can come twice: drop duplicates by e.ID
			return nil
		}),
	)
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := p.Run(ctx); err != nil {
		log.Fatal(err)
	}
}
