package move_test

import (
	"context"
	"fmt"
	"log"

	"github.com/xrnotifyd/xrnotify/pipeline/store/move"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
)

func ExampleCopy() {
	tables, err := move.Copy(context.Background(), sqlite.File("xrnotify.db"), postgres.URL("postgres://127.0.0.1/xrnotify"), func(p move.Progress) {
		fmt.Printf("\rcopied %d and compared %d of %d rows", p.Copied, p.Compared, p.Total)
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("\n%d tables are the same in both\n", len(tables))
}
