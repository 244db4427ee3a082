package xpop_test

import (
	"encoding/json"
	"fmt"
	"log"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/xpop"
)

// A receiver checks the proof of an event, and reads the amount from what was proved.
func ExampleVerify() {
	_, proof := sample() // from GET /v1/events/{event_id}/proof

	// For mainnet, pass xpop.Config{}. This proof is from a private network.
	result, err := xpop.Verify(proof, xpop.Config{PublisherKeys: []string{publisher.Master.Hex()}})
	if err != nil {
		log.Fatal(err)
	}
	var tx struct {
		Meta struct {
			TransactionResult string
			Delivered         json.RawMessage `json:"delivered_amount"`
		}
	}
	if err := json.Unmarshal(result.Transaction, &tx); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s, %s drops, signed by %d of %d\n", tx.Meta.TransactionResult, tx.Meta.Delivered, result.Signatures, result.Validators)
	// Output: tesSUCCESS, "25000000" drops, signed by 4 of 5
}
