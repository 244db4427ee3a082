// Command customsource shows that the core is not tied to the XRP Ledger. Its
// source is a file of thermometer readings, its classifier finds the ones that
// are too warm, and its sink prints them. Run it again after adding lines, and
// it goes on from its checkpoint.
//
//	printf 'freezer -18\nfridge 11\n' > readings.txt
//	go run ./examples/customsource readings.txt
package main

import (
	"context"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sinks/jsonl"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: customsource FILE")
	}
	p, err := pipeline.New(
		pipeline.WithStore(sqlite.File("readings.db")),
		pipeline.WithSource(readings{path: os.Args[1]}),
		pipeline.WithClassifier(tooWarm{limit: 8}),
		pipeline.WithSink("stdout", jsonl.New(os.Stdout)),
		pipeline.Subscribe("alarms", pipeline.Subscription{Sink: "stdout", Match: pipeline.Match{Types: []string{"sensor.*"}}, Ordered: true}),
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
