package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/daemon"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/signing"
)

const maxListenBody = 8 << 20

type listenCommand struct {
	Listen  config.Address `default:"127.0.0.1:9000" help:"Address to receive on."`
	Secrets []string       `name:"secret" env:"XRNOTIFY_SECRET" sep:"none" placeholder:"SECRET" help:"Refuse what is not signed with this secret, in any format; repeatable."`
	Status  int            `default:"200" help:"What to answer; 500 rehearses a failure."`
}

func (c *listenCommand) Run(ctx context.Context, streams *terminal.Streams) error {
	if c.Status < 200 || c.Status > 599 {
		return &config.Error{Place: "--status", Err: errors.New("must be from 200 to 599")}
	}
	listener, err := net.Listen("tcp", string(c.Listen))
	if err != nil {
		return err
	}
	fmt.Fprintf(streams.Err, "Receiving on http://%s\n", listener.Addr())
	var printing sync.Mutex
	return daemon.ServeHTTP(ctx, listener, nil, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxListenBody))
		verdict := "not verified, for want of --secret"
		if err == nil && len(c.Secrets) > 0 {
			verdict, err = c.verify(r.Header, body)
		}
		printing.Lock()
		defer printing.Unlock()
		heading := time.Now().Format(time.TimeOnly) + " " + terminal.Safe(r.Method+" "+r.URL.Path)
		if err != nil {
			fmt.Fprintf(streams.Out, "%s: refused: %s\n\n", heading, terminal.Safe(err.Error()))
			http.Error(w, err.Error(), http.StatusUnauthorized)
			return
		}
		fmt.Fprintf(streams.Out, "%s: %s, answered %d\n%s\n\n", heading, verdict, c.Status, pretty(body))
		w.WriteHeader(c.Status)
	}))
}

func (c *listenCommand) verify(h http.Header, body []byte) (verdict string, err error) {
	scheme, _ := signing.Detect(h)
	err = signing.Verifier{Scheme: scheme, Secrets: c.Secrets}.Verify(h, body)
	if err != nil && (signing.Verifier{Scheme: signing.StandardWebhooks, Secrets: c.Secrets}).Verify(h, body) == nil {
		return "only webhook-signature verified, as for the old secret during an overlap", nil
	}
	return "signature verified", err
}

func pretty(body []byte) string {
	var indented bytes.Buffer
	if json.Indent(&indented, bytes.ToValidUTF8(body, []byte("\uFFFD")), "", "  ") != nil {
		return terminal.Safe(string(body))
	}
	return string(terminal.SafeJSON(bytes.TrimSpace(indented.Bytes())))
}
