package balances_test

import (
	"fmt"
	"log"

	"github.com/xrnotifyd/xrnotify/classifiers/balances"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// A handler checks whose balance moved: the event also involves the issuers.
func ExampleBalanceChanged() {
	const wallet = "rSampLeReceiverXXXXXXXXXXXXXXXXXXX"
	event := balances.New().(pipeline.Sampler).Sample(balances.TypeBalanceChanged)

	var changed balances.BalanceChanged
	if err := event.Decode(&changed); err != nil {
		log.Fatal(err)
	}
	for _, change := range changed.Changes {
		if changed.Account == wallet && change.Issuer == nil {
			fmt.Printf("%s drops, leaving %s\n", change.Delta, change.Balance)
		}
	}
	// Output: 1000000 drops, leaving 21000000
}
