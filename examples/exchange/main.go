// Command exchange credits deposits to customers by destination tag, exactly
// once, in the exchange's own SQLite database.
//
//	go run ./examples/exchange -wallet r… -currency USD -issuer r…
package main

import (
	"context"
	"database/sql"
	"flag"
	"log"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	var b books
	path := flag.String("db", "exchange.db", "the exchange's database, which the pipeline shares")
	servers := flag.String("xrpl-url", "", "XRPL servers, with spaces between them (default: public mainnet ones)")
	from := flag.Uint64("from-ledger", 0, "where to start the first time (default: the newest ledger)")
	flag.StringVar(&b.wallet, "wallet", "", "the account that takes deposits (required)")
	flag.StringVar(&b.currency, "currency", "", "a token to accept beside XRP")
	flag.StringVar(&b.issuer, "issuer", "", "that token's issuer")
	flag.Parse()

	source, err := xrpl.New(xrpl.Config{URLs: strings.Fields(*servers), FromLedger: *from})
	if err != nil {
		return err
	}
	p, err := pipeline.New(
		pipeline.WithStore(sqlite.File(*path)),
		pipeline.WithSource(source),
		pipeline.WithClassifier(xrplevents.New()),
		// Without the role, the wallet's withdrawals would be credited too.
		pipeline.Handle("deposits", pipeline.Match{Types: []string{"payment.*"}, Accounts: []string{b.wallet}, Role: pipeline.Receiver}, b.credit),
	)
	if err != nil {
		return err
	}
	defer p.Close()
	if b.db, err = sql.Open("sqlite", *path+"?_txlock=immediate&_pragma=busy_timeout(10000)"); err != nil {
		return err
	}
	defer b.db.Close()
	if _, err := b.db.Exec(schema); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return p.Run(ctx)
}
