package xrpltest_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// A partial payment that states 1000 XRP and delivers one drop, from a server
// that needs three tries to supply it.
func Example() {
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
	_, err := g.Pay(xrpltest.Payment{
		From: xrpltest.Address("mallory"), To: xrpltest.Address("exchange"), DestinationTag: new(uint32(42)),
		Amount: "1000000000", Delivered: "1",
	})
	if err != nil {
		log.Fatal(err)
	}
	deposit := g.Next()

	server, err := xrpltest.NewServer(xrpltest.ServerConfig{}, deposit)
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	server.Fail(deposit.Index(), xrpltest.NotFound, xrpltest.Unvalidated)

	source, err := xrpl.New(xrpl.Config{URLs: []string{server.URL()}, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	err = source.ReadRange(ctx, deposit.Index(), deposit.Index(), func(b pipeline.Batch) error {
		events, err := xrplevents.New().Classify(ctx, b.Records[0])
		if err != nil {
			return err
		}
		var payment struct{ Amount string }
		err = events[0].Decode(&payment)
		fmt.Println(events[0].Type, payment.Amount, "drop, after", server.Requests(deposit.Index()), "requests")
		return err
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output: payment.xrp 1 drop, after 3 requests
}
