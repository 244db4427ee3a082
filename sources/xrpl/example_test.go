package xrpl_test

import (
	"context"
	"fmt"
	"log"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// A host hands the source to pipeline.WithSource. It connects only when the
// pipeline runs.
func ExampleMainnet() {
	var source pipeline.Source = xrpl.Mainnet()
	_ = source
}

func ExampleNew() {
	source, err := xrpl.New(xrpl.Config{
		Network: "testnet",
		URLs:    []string{"wss://user:password@node.example", "https://fallback.example:51234"},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(source.Network())
	// Output: testnet
}

func ExampleSource_ReadRange() {
	ledgers := xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: 100, Transactions: 5}).Take(10)
	server, err := xrpltest.NewServer(xrpltest.ServerConfig{}, ledgers...)
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()

	source, err := xrpl.New(xrpl.Config{URLs: []string{server.URL()}})
	if err != nil {
		log.Fatal(err)
	}
	err = source.ReadRange(context.Background(), 103, 104, func(b pipeline.Batch) error {
		fmt.Printf("ledger %d: %d transactions\n", b.Checkpoint.LedgerIndex, len(b.Records))
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// ledger 103: 5 transactions
	// ledger 104: 5 transactions
}
