package catalogs_test

import (
	"fmt"
	"log"

	"github.com/xrnotifyd/xrnotify/pipeline/catalogs"
)

func ExampleNamed() {
	types, err := catalogs.Named("custody")
	if err != nil {
		log.Fatal(err)
	}
	for _, t := range types {
		fmt.Println(t.Name, "is about a", t.EntityType, t.EntityFields)
	}
	// Output:
	// transaction.created is about a transaction [transactionId]
	// transaction.status.updated is about a transaction [transactionId]
	// wallet.created is about a wallet [walletId]
	// balance.updated is about a balance [vaultAccountId assetId]
}
