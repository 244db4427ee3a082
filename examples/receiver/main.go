// Command receiver takes deposit.received webhooks in the xrnotify format and
// credits those to one account. It shows the checks that stand between a request
// and money: the signature, the network, the receiver, the asset, and whether the
// event has been seen before.
//
//	WEBHOOK_SECRET=whsec_… go run ./examples/receiver -account r… -currency USD -issuer r…
package main

import (
	"flag"
	"log"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/signing"
)

func main() {
	d := &deposits{}
	address := flag.String("listen", "127.0.0.1:9000", "where to listen")
	flag.StringVar(&d.network, "network", "mainnet", "the network whose money counts")
	flag.StringVar(&d.account, "account", "", "the account that takes deposits (required)")
	flag.StringVar(&d.currency, "currency", "", "a token to accept beside XRP")
	flag.StringVar(&d.issuer, "issuer", "", "that token's issuer")
	flag.Parse()
	// Two secrets, with a space between them, are both accepted.
	secrets := strings.Fields(os.Getenv("WEBHOOK_SECRET"))
	if len(secrets) == 0 || d.account == "" || (d.currency == "") != (d.issuer == "") {
		log.Fatal("set WEBHOOK_SECRET and -account; -currency and -issuer go together")
	}

	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	log.Printf("listening on http://%s", listener.Addr())
	// This scheme signs the time too. It needs a whsec_ secret, as generated ones are.
	verifier := signing.Verifier{Scheme: signing.StandardWebhooks, Secrets: secrets}
	server := &http.Server{Handler: verifier.Middleware(d), ReadTimeout: 30 * time.Second}
	log.Fatal(server.Serve(listener))
}
