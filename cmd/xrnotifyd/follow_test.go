package main

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestABackfillAndTheLiveLedgersOutlastKillsAndSwitchesOfMode(t *testing.T) {
	eachDatabase(t, func(t *testing.T, fresh func(*testing.T) string) {
		n, db := newSignedNetwork(t), fresh(t)
		var want []string
		pay := func(count int) {
			for range count {
				n.Add(n.generator.Skip(9))
				hash := n.pay("5")
				want = append(want, fmt.Sprintf("xrpl:%d:%s:deposit.received", n.newest.Index(), hash))
			}
		}
		// Until it opens, the receiver has room for three, and the backfill waits.
		var answered atomic.Int64
		open := make(chan struct{})
		to := newReceiver(t, func(request, http.ResponseWriter) int {
			if answered.Add(1) > 3 {
				select {
				case <-open:
				case <-t.Context().Done():
				}
			}
			return http.StatusOK
		})
		start := func(follow string) *process {
			p := serve(t, db, "--xrpl-url", n.URL(), "--follow", follow)
			p.awaitText("/v1/status", fmt.Sprint(`"ledger_index":`, n.newest.Index()))
			return p
		}

		pay(20)
		p := start("accounts")
		id := p.create("/v1/webhooks", `{"url":%q,"event_types":["deposit.received"],"account_filters":[%q],"max_in_flight":1}`, to.url+"/", statementWallet).ID
		p.client("replay start --webhook %s --ledger-min 1000 --no-wait", id).expect(0)
		pipelinetest.Eventually(t, "the receiver to be full", func() bool { return answered.Load() > 3 })
		p.awaitText("/v1/replay", `"status":"running"`)
		p.kill()
		close(open)

		for _, follow := range []string{"ledgers", "accounts", "ledgers", "accounts"} {
			pay(2) // while it is down
			p = start(follow)
			pay(1)
			p.awaitDelivered(len(want))
			p.awaitText("/v1/webhooks/"+id, fmt.Sprint(`"delivered_through_ledger":`, n.newest.Index()))
			if follow == "ledgers" {
				p.await(&p.stderr, "--follow accounts would download")
			}
			p.stop()
			if said := strings.Count(p.stderr.String(), "would download"); said > 1 || said == 1 && follow == "accounts" {
				t.Errorf("following %s, the log suggests the mode %d times", follow, said)
			}
		}
		got := map[string]bool{}
		for _, r := range to.all() {
			got[r.eventID] = true
		}
		for _, event := range want {
			if !got[event] {
				t.Errorf("%s did not arrive", event)
			}
		}
	})
}

func TestFollowingAccountsSaysWhatItCannotDo(t *testing.T) {
	t.Parallel()
	n, db, to := newSignedNetwork(t), sqliteFile(t), newReceiver(t, nil)
	n.pay("5")
	p := serve(t, db, "--xrpl-url", n.URL(), "--follow", "accounts")
	p.awaitText("/v1/status", `"ledger_index":1000`)
	p.client("webhooks create --types transaction.failed --account %s --url %s", statementWallet, to.url).expect(0, "transaction.failed is not complete")
	id := p.create("/v1/webhooks", `{"url":%q,"event_types":["nft.*"],"account_filters":[%q]}`, to.url+"/", statementWallet).ID
	p.client("replay start --webhook %s --ledger-min 1000", id).expect(0, "nft.offer_created is not complete in a replay")

	for first := 0; first < pipeline.MaxFollowedAccounts; first += 100 {
		var accounts []string
		for i := range 100 {
			accounts = append(accounts, xrpltest.Address(fmt.Sprint(first+i)))
		}
		p.create("/v1/webhooks", `{"url":%q,"event_types":["deposit.received"],"account_filters":["%s"]}`, to.url+"/", strings.Join(accounts, `","`))
	}
	p.await(&p.stderr, "reading every ledger, since the webhooks watch more accounts")
}
