package ledger_test

import (
	"fmt"
	"log"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// A host's own classifier can read any field, of any transaction type.
func ExampleTransactionsOf() {
	record := pipeline.Record{Data: []byte(`{
		"tx_json": {"TransactionType": "TicketCreate", "TicketCount": 3},
		"meta": {"TransactionResult": "tesSUCCESS", "AffectedNodes": []},
		"hash": "1111111111111111111111111111111111111111111111111111111111111111",
		"ledger_index": 90000000, "close_time_iso": "2024-08-12T09:00:00Z", "validated": true
	}`)}
	transactions, err := ledger.TransactionsOf(record)
	if err != nil {
		log.Fatal(err)
	}
	for _, tx := range transactions {
		result, _ := tx.Meta.Get("TransactionResult").Text()
		if count, ok := tx.Fields.Get("TicketCount").Uint32(); ok && result == "tesSUCCESS" {
			fmt.Println(count, "tickets in ledger", tx.LedgerIndex)
		}
	}
	// Output: 3 tickets in ledger 90000000
}

func ExampleParseAddress() {
	account, err := ledger.ParseAddress("XVLhHMPHU98es4dbozjVtdWzVrDjtV8AqEL4xcZj5whKbmc")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(account.Address, *account.Tag)
	// Output: rGWrZyQqhTp9Xu7G5Pkayo7bXjH4k4QYpf 0
}
