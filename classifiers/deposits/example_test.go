package deposits_test

import (
	"context"
	"fmt"
	"log"

	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// A payment that states 1,000 XRP and delivers one drop is worth one drop.
func Example() {
	wallet := xrpltest.Address("wallet")
	ledgers := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
	_, err := ledgers.Pay(xrpltest.Payment{From: xrpltest.Address("customer"), To: wallet, Amount: "1000000000", Delivered: "1", DestinationTag: new(uint32(42))})
	if err != nil {
		log.Fatal(err)
	}
	events, err := deposits.New().Classify(context.Background(), pipeline.Record{Data: ledgers.Next().JSON(2)})
	if err != nil {
		log.Fatal(err)
	}
	for _, event := range events {
		var d deposits.Deposit
		if err := event.Decode(&d); err != nil {
			log.Fatal(err)
		}
		if d.Receiver == wallet && d.DestinationTag != nil {
			fmt.Printf("credit %s of %s to customer %d\n", d.Amount, d.Asset, *d.DestinationTag)
		}
	}
	// Output: credit 1 of XRP to customer 42
}
