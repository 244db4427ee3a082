// Command fxhost is an fx application that embeds the pipeline. It swaps the
// router for one that ignores dust, and mounts the API under its own mux, prefix
// and authentication.
//
//	PASSWORD=… go run ./examples/fxhost
//	curl -u admin:… http://127.0.0.1:8081/notify/v1/status
package main

import (
	"crypto/subtle"
	"flag"
	"log"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"go.uber.org/fx"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
)

var (
	address = flag.String("listen", "127.0.0.1:8081", "where to serve")
	servers = flag.String("xrpl-url", "", "XRPL servers, with spaces between them (default: public mainnet ones)")
	private = flag.Bool("allow-private-targets", false, "permit webhooks to this machine and network")
)

func main() {
	flag.Parse()
	app := fx.New(
		pipeline.Module(pipeline.WithStore(sqlite.File("fxhost.db")), pipeline.WithClassifier(xrplevents.New())),
		fx.Provide(stages),
		fx.Decorate(func(r pipeline.Router) pipeline.Router { return withoutDust{r} }),
		fx.Invoke(serve),
		fx.NopLogger,
	)
	if err := app.Err(); err != nil {
		log.Fatal(err)
	}
	app.Run()
}

// stages gives the options that come from constructors, which could take any
// other part of the application as an argument.
func stages() (pipeline.Options, error) {
	source, err := xrpl.New(xrpl.Config{URLs: strings.Fields(*servers)})
	if err != nil {
		return nil, err
	}
	sink, err := webhook.New(webhook.Config{AllowPrivateTargets: *private})
	return pipeline.Options{pipeline.WithSource(source), pipeline.WithSink(pipeline.DefaultSink, sink)}, err
}

// withoutDust routes no payment of under 1,000 drops.
type withoutDust struct{ pipeline.Router }

func (r withoutDust) Route(e pipeline.Event) []string {
	var payment xrplevents.Payment
	if e.Type == xrplevents.TypePaymentXRP && e.Decode(&payment) == nil && len(payment.Amount) < len("1000") {
		return nil
	}
	return r.Router.Route(e)
}

// authenticate stands in for the host's own sessions. Each user is a tenant.
func authenticate(r *http.Request) (pipeline.Principal, error) {
	user, password, _ := r.BasicAuth()
	if password == "" || subtle.ConstantTimeCompare([]byte(password), []byte(os.Getenv("PASSWORD"))) != 1 {
		return pipeline.Principal{}, pipeline.ErrUnauthorized
	}
	return pipeline.Principal{ID: user, Tenant: "user:" + user, Scopes: []pipeline.Scope{
		pipeline.ScopeWebhooksRead, pipeline.ScopeWebhooksWrite, pipeline.ScopeDeliveriesRead, pipeline.ScopeDeliveriesWrite,
	}}, nil
}

// serve depends on the pipeline, so fx starts it after that and stops it before.
func serve(lifecycle fx.Lifecycle, p *pipeline.Pipeline) error {
	mux := http.NewServeMux()
	mux.Handle("/notify/", http.StripPrefix("/notify", api.New(p, api.Config{Authenticate: authenticate})))
	server := &http.Server{Handler: mux, ReadTimeout: 30 * time.Second}
	listener, err := net.Listen("tcp", *address)
	lifecycle.Append(fx.StartStopHook(func() {
		log.Printf("listening on http://%s", listener.Addr())
		go func() { log.Print(server.Serve(listener)) }()
	}, server.Shutdown))
	return err
}
