// Command exchange credits deposits to customers by destination tag, exactly
// once, in the exchange's own SQLite database, and reconciles them against its
// wallet's statement, as far as the watermark says that they are complete.
//
//	go run ./examples/exchange -wallet r… -currency USD -issuer r…
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/classifiers/statements"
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
	store := sqlite.File(*path)
	p, err := pipeline.New(
		pipeline.WithStore(store),
		pipeline.WithSource(source),
		pipeline.WithClassifier(deposits.New(), statements.New()),
		pipeline.WithSink("books", pipeline.SinkFunc(b.record)),
		pipeline.Subscribe("books", pipeline.Subscription{Sink: "books", Ordered: true, Match: pipeline.Match{
			Types: []string{deposits.TypeReceived, statements.TypeEntry}, Accounts: []string{b.wallet},
		}}),
	)
	if err != nil {
		return err
	}
	defer p.Close()
	if b.db, err = store.Connect(context.Background()); err != nil {
		return err
	}
	defer b.db.Close()
	if _, err := b.db.Exec(schema); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	go b.keepClosing(ctx, p.Operator())
	return p.Run(ctx)
}

// keepClosing reconciles the books up to the watermark: every event through
// that ledger has been recorded, and nothing may be hiding one.
func (b *books) keepClosing(ctx context.Context, c *pipeline.Client) {
	for last := ""; ctx.Err() == nil; time.Sleep(time.Second) {
		page, err := c.Subscriptions(ctx, pipeline.SubscriptionQuery{Name: "books"})
		if err != nil || len(page.Items) == 0 {
			continue // the pipeline is starting, or logs its own trouble
		}
		s := page.Items[0]
		report, err := b.reconcile(ctx, s.DeliveredThrough)
		if gap := s.BlockedBy; gap.Reason != "" && gap.Reason != pipeline.GapDeliveryWaiting {
			report += fmt.Sprintf("; ledger %d cannot be closed: %s %s", gap.LedgerIndex, gap.Reason, gap.ID)
		}
		if err != nil {
			log.Print(err)
		} else if report != last {
			log.Print(report)
			last = report
		}
	}
}
