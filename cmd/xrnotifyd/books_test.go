package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// client runs a command, split at its spaces, against the daemon.
func (p *process) client(format string, args ...any) *process {
	return launch(p.t, nil, append([]string{"XRNOTIFY_SERVER=" + p.url}, strings.Fields(fmt.Sprintf(format, args...))...)...)
}

// shows expects success, and texts in the output with its spacing evened out.
func (p *process) shows(texts ...string) *process {
	p.t.Helper()
	p.expect(0)
	for _, text := range texts {
		if output := p.stdout.String() + p.stderr.String(); !strings.Contains(strings.Join(strings.Fields(output), " "), text) {
			p.t.Errorf("%v does not show %q:\n%s", p.cmd.Args[1:], text, output)
		}
	}
	return p
}

func (p *process) awaitText(path, text string) {
	p.t.Helper()
	pipelinetest.Eventually(p.t, path+" to have "+text, func() bool {
		var body string
		p.call(adminKey, http.MethodGet, path, "", &body)
		return strings.Contains(body, text)
	})
}

func TestAWalletIsBackfilledSearchedAndClosedFromTheCommandLine(t *testing.T) {
	eachDatabase(t, func(t *testing.T, fresh func(*testing.T) string) {
		wallet, generator := xrpltest.Address("wallet"), xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: 1000, Transactions: xrpltest.ScriptedOnly})
		pay := func(tag uint32) xrpltest.Ledger {
			must(generator.Pay(xrpltest.Payment{From: xrpltest.Address("customer"), To: wallet, Amount: "5", DestinationTag: &tag}))(t)
			return generator.Next()
		}
		server := must(xrpltest.NewServer(xrpltest.ServerConfig{}, pay(1), generator.Skip(2_000_000)))(t)
		t.Cleanup(server.Close)
		var status atomic.Int64
		status.Store(http.StatusOK)
		db, to := fresh(t), newReceiver(t, func(request, http.ResponseWriter) int { return int(status.Load()) })
		p := serve(t, db, "--xrpl-url", server.URL(), "--max-webhooks", "1")
		p.awaitText("/v1/status", `"ledger_index":2001000`)
		id := p.create("/v1/webhooks", `{"name":"books","url":%q,"event_types":["deposit.received"],"account_filters":[%q],"retry_schedule":["1d"]}`, to.url, wallet).ID
		p.client("webhooks create --types * --url %s", to.url).expect(1, "409")

		backfill := "replay start --webhook " + id + " --ledger-min 1000 "
		p.client("%s", backfill).expect(1, "unless it follows accounts")
		p.client("%s --follow accounts", backfill).shows("100% 1 events, ledger 2001000 of 2001000", "follow accounts", "webhook_name books")
		p.client("replay start --webhook %s --follow accounts --ledger-min 5", id).expect(1, "1000")
		var endless struct {
			ID string `json:"job_id"`
		}
		check(t, json.Unmarshal([]byte(p.client("%s --follow accounts --ledger-max 3000000 --no-wait --json", backfill).expect(0).stdout.String()), &endless))
		p.awaitDelivered(2)
		p.client("replay cancel %s", endless.ID).shows("status cancelled")
		p.client("replay").shows("books completed 2001000 2001000", "books failed", "books cancelled")

		status.Store(http.StatusInternalServerError)
		paid := pay(42)
		server.Add(paid, generator.Next())
		p.awaitText("/v1/deliveries", "retrying")
		p.client("webhooks").shows("DELIVERED THROUGH BLOCKED BY", "delivery_waiting")
		p.client("deliveries --destination-tag 42 --account %s", wallet).shows("books deposit.received retrying")
		p.client("events --tx-hash %s --tag 42", strings.ToLower(paid.TransactionHashes()[0])).shows("2001001 deposit.received")
		p.client("events proof %s", to.all()[2].eventID).expect(1, "--verify quorum", "409")
		p.client("deliveries get %s", to.all()[2].deliveryID).shows("request_headers.Content-Type application/json")
		status.Store(http.StatusOK)
		p.client("deliveries retry --failed --include-retrying").shows("retried 1")
		p.awaitText("/v1/webhooks/"+id, `"delivered_through_ledger":2001002`)

		p.client("webhooks update %s --no-active", id).expect(0)
		server.Add(pay(43))
		p.awaitText("/v1/webhooks/"+id, "paused")
		p.client("webhooks update %s --active", id).shows("delivered_through_ledger 2001002", "delivered_through_blocked_by.reason paused")
		p.client("webhooks waive-gaps %s --through-ledger 2001003", id).shows("delivered_through_ledger 2001003", "delivered_through_blocked_by -")
		p.stop()

		p = serve(t, db, "--no-source")
		p.client("replay start --webhook %s --ledger-min 2001001 --verify hashes", id).shows("processed_events 2", "follow -", "warning: verify: has no effect")
		p.client("%s --ledger-max 2000", backfill).expect(1, "do not cover ledger 1000", "409")
	})
}
