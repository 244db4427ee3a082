package statements_test

import (
	"fmt"
	"log"

	"github.com/xrnotifyd/xrnotify/classifiers/statements"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// An entry that does not start where the books ended shows that one is missing.
func Example() {
	books := map[string]string{"XRP": "19999988"}
	event := statements.New().(pipeline.Sampler).Sample(statements.TypeEntry)

	var entry statements.Entry
	if err := event.Decode(&entry); err != nil {
		log.Fatal(err)
	}
	if last, known := books[entry.Asset]; known && last != entry.PreviousBalance {
		fmt.Printf("a gap in %s: the books have %s, and the ledger had %s\n", entry.Asset, last, entry.PreviousBalance)
	}
	books[entry.Asset] = entry.Balance
	// Output: a gap in XRP: the books have 19999988, and the ledger had 20000000
}
