package xrplevents_test

import (
	"context"
	"fmt"
	"log"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// A payment that states 1,000 XRP and delivers one drop is worth one drop.
func Example() {
	const wallet = "rrrrrrrrrrrrrrrrrrrrBZbvji"
	reply := `{
		"TransactionType": "Payment", "Flags": 131072, "Fee": "12", "Sequence": 1,
		"Account": "rrrrrrrrrrrrrrrrrNAMEtxvNvQ", "Destination": "` + wallet + `",
		"DestinationTag": 42, "Amount": "1000000000",
		"hash": "1111111111111111111111111111111111111111111111111111111111111111",
		"ledger_index": 90000000, "date": 777000000, "validated": true,
		"meta": {"TransactionResult": "tesSUCCESS", "DeliveredAmount": "1", "AffectedNodes": []}
	}`
	events, err := xrplevents.New().Classify(context.Background(), pipeline.Record{Data: []byte(reply)})
	if err != nil {
		log.Fatal(err)
	}
	for _, event := range events {
		if event.Type != xrplevents.TypePaymentXRP || event.Receiver != wallet || event.DestinationTag == nil {
			continue
		}
		var payment xrplevents.Payment
		if err := event.Decode(&payment); err != nil {
			log.Fatal(err)
		}
		fmt.Printf("credit customer %d with %s XRP (partial: %t)\n", *payment.DestinationTag, *payment.AmountXRP, payment.Partial)
	}
	// Output: credit customer 42 with 0.000001 XRP (partial: true)
}
