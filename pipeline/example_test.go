package pipeline_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"go.uber.org/fx"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A handler gets the deposits to one account. The server here is simulated;
// xrpl.Mainnet() follows the real network.
func Example() {
	folder := must(os.MkdirTemp("", "example"))
	defer os.RemoveAll(folder)
	wallet := xrpltest.Address("wallet")
	ledgers := xrpltest.NewGenerator(xrpltest.GeneratorConfig{})
	must(ledgers.Pay(xrpltest.Payment{From: xrpltest.Address("customer"), To: wallet, Amount: "25000000", DestinationTag: new(uint32(7))}))
	server := must(xrpltest.NewServer(xrpltest.ServerConfig{}, ledgers.Next()))
	defer server.Close()

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	p := must(pipeline.New(
		pipeline.WithStore(sqlite.File(filepath.Join(folder, "events.db"))),
		pipeline.WithSource(must(xrpl.New(xrpl.Config{URLs: []string{server.URL()}}))),
		pipeline.WithClassifier(xrplevents.New()),
		pipeline.Handle("deposits", pipeline.Match{Types: []string{"payment.xrp"}, Accounts: []string{wallet}, Role: pipeline.Receiver},
			func(_ context.Context, e pipeline.Event) error {
				var payment xrplevents.Payment
				if err := e.Decode(&payment); err != nil {
					return err
				}
				fmt.Println(payment.Amount, "drops for customer", *payment.DestinationTag)
				stop()
				return nil
			}),
	))
	fmt.Println(p.Run(ctx))
	// Output:
	// 25000000 drops for customer 7
	// <nil>
}

func ExamplePipeline_Publish() {
	folder := must(os.MkdirTemp("", "example"))
	defer os.RemoveAll(folder)
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	p := must(pipeline.New(
		pipeline.WithStore(sqlite.File(filepath.Join(folder, "events.db"))),
		pipeline.WithCatalog(pipeline.EventType{Name: "order.paid"}),
		pipeline.Handle("orders", pipeline.Match{Types: []string{"order.*"}}, func(_ context.Context, e pipeline.Event) error {
			fmt.Printf("%s %s\n", e.ID, e.Payload)
			stop()
			return nil
		}),
	))
	paid := pipeline.HostEvent{ID: "paid:A1", Type: "order.paid", Payload: struct {
		Cents int `json:"cents"`
	}{1250}}
	fmt.Println("duplicate:", must(p.Publish(ctx, paid)).Duplicate)
	fmt.Println("duplicate:", must(p.Publish(ctx, paid)).Duplicate)
	fmt.Println(p.Run(ctx))
	// Output:
	// duplicate: false
	// duplicate: true
	// paid:A1 {"cents":1250}
	// <nil>
}

func ExampleClient() {
	folder := must(os.MkdirTemp("", "example"))
	defer os.RemoveAll(folder)
	p := must(pipeline.New(pipeline.WithStore(sqlite.File(filepath.Join(folder, "events.db")))))
	defer p.Close()

	ctx := context.Background()
	reader := p.Client(pipeline.Principal{Tenant: "acme", Scopes: []pipeline.Scope{pipeline.ScopeDeliveriesRead}})
	fmt.Println(len(must(reader.Deliveries(ctx, pipeline.DeliveryQuery{Status: pipeline.StatusFailed})).Items), "failed")
	fmt.Println(reader.RetryDelivery(ctx, "dlv_1"))
	// Output:
	// 0 failed
	// this needs the scope deliveries:write
}

func ExampleModule() {
	folder := must(os.MkdirTemp("", "example"))
	defer os.RemoveAll(folder)
	var p *pipeline.Pipeline
	app := fx.New(
		pipeline.Module(pipeline.WithStore(sqlite.File(filepath.Join(folder, "events.db")))),
		fx.Decorate(func(retry.Policy) retry.Policy { return retry.Default()[:2] }),
		fx.Populate(&p), fx.NopLogger,
	)
	ctx := context.Background()
	fmt.Println(app.Start(ctx), p.Ready(ctx), app.Stop(ctx))
	// Output: <nil> <nil> <nil>
}
