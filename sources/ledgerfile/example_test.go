package ledgerfile_test

import (
	"fmt"
	"strings"

	"github.com/xrnotifyd/xrnotify/sources/ledgerfile"
)

func ExampleScan() {
	input := `{"ledger_index": 7, "close_time": 777000000, "transactions": [
	  {"hash": "1111111111111111111111111111111111111111111111111111111111111111", "metaData": {"TransactionIndex": 0}}]}
	{"ledger_index": 8, "close_ti`
	for batch, err := range ledgerfile.Scan(strings.NewReader(input), "saved.json", "mainnet") {
		if err != nil {
			fmt.Println(err)
			break
		}
		for _, record := range batch.Records {
			fmt.Printf("transaction %.8s of ledger %d\n", record.ID, record.LedgerIndex)
		}
	}
	// Output:
	// transaction 11111111 of ledger 7
	// saved.json: line 3: the input ends in the middle of the JSON that starts here: it was cut short, so save it again
}
