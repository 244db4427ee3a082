// This host gives a simulated payment to the plugin named by its argument.
package main

import (
	"context"
	"log"
	"os"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/plugins/host"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func main() {
	ledgers := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
	must(ledgers.Pay(xrpltest.Payment{From: xrpltest.Address("a"), To: xrpltest.Address("b"), Amount: "1"}))
	server := must(xrpltest.NewServer(xrpltest.ServerConfig{}, ledgers.Next()))
	defer server.Close()

	p := must(pipeline.New(
		pipeline.WithStore(sqlite.File("host.db")),
		pipeline.WithSource(must(xrpl.New(xrpl.Config{URLs: []string{server.URL()}}))),
		pipeline.WithClassifier(xrplevents.New()),
		pipeline.WithSink("log", must(host.New(host.Config{Name: "log", Path: os.Args[1]}))),
		pipeline.Subscribe("all", pipeline.Subscription{Sink: "log", Match: pipeline.Match{Types: []string{"*"}}}),
	))
	ctx, stop := context.WithTimeout(context.Background(), time.Minute)
	defer stop()
	p.Observe(pipeline.Hooks{AttemptMade: func(pipeline.AttemptReport) { stop() }})
	if err := p.Run(ctx); err != nil {
		log.Fatal(err)
	}
}
