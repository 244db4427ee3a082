package main

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func readLines(t *testing.T, text []byte) (values []map[string]any) {
	for line := range bytes.Lines(text) {
		var value map[string]any
		check(t, json.Unmarshal(line, &value))
		values = append(values, value)
	}
	return values
}

// hasFields reports whether got has every field of want.
func hasFields(got, want map[string]any) bool {
	for name, value := range want {
		actual, present := got[name]
		switch {
		case name == "payload" && hasFields(actual.(map[string]any), value.(map[string]any)):
		case name == "fill_percent" && math.Abs(actual.(float64)-value.(float64)) <= 0.01:
		case !present || !reflect.DeepEqual(actual, value):
			return false
		}
	}
	return true
}

func TestClassifyReproducesTheExpectedEvents(t *testing.T) {
	t.Parallel()
	total := 0
	for _, input := range append(must(filepath.Glob(filepath.Join(corpus(t, "ledgers"), "*")))(t), corpus(t, "transactions.jsonl")) {
		name := strings.NewReplacer("-v1", "", "-v2", "", ".jsonl", "", ".json", "").Replace(filepath.Base(input))
		want := readLines(t, must(os.ReadFile(corpus(t, "expected/"+name+".jsonl")))(t))
		got := readLines(t, []byte(launch(t, nil, "classify", input).expect(0).stdout.String()))
		if !slices.EqualFunc(got, want, hasFields) {
			t.Errorf("%s gives %d events, want the %d expected ones", input, len(got), len(want))
		}
		if !strings.Contains(input, "-v2") {
			total += len(got)
		}
	}
	if total != 3221 {
		t.Errorf("%d events in all, want 3221", total)
	}
}

func TestMainnetLedgersArriveAsSignedWebhooks(t *testing.T) {
	eachDatabase(t, func(t *testing.T, fresh func(*testing.T) string) {
		const name = "mainnet-11119607-11119627.jsonl"
		var ledgers []xrpltest.Ledger
		for line := range bytes.Lines(must(os.ReadFile(corpus(t, "ledgers/"+name)))(t)) {
			ledgers = append(ledgers, must(xrpltest.ParseLedger(line))(t))
		}
		server := must(xrpltest.NewServer(xrpltest.ServerConfig{}, ledgers[:10]...))(t)
		defer server.Close()
		var restarted atomic.Bool
		r := newReceiver(t, func(got request, _ http.ResponseWriter) int {
			if got.path == "/flaky" && (got.attempt == 1 || !restarted.Load()) {
				return 500
			}
			return 200
		})
		db := fresh(t)
		args := []string{"--xrpl-url", server.URL(), "--from-ledger", "11119607", "--config", r.config(t, "/healthy", "/flaky"), "--retry-schedule", strings.Repeat("1s,", 90)}

		daemon := serve(t, db, args...)
		pipelinetest.Eventually(t, "a refusal", func() bool { return slices.ContainsFunc(r.all(), func(got request) bool { return got.status == 500 }) })
		daemon.stop()
		restarted.Store(true)
		daemon = serve(t, db, args...)
		server.Add(ledgers[10:]...)
		daemon.awaitDelivered(2 * 741)
		daemon.stop()

		want := map[string]map[string]any{}
		for _, e := range readLines(t, must(os.ReadFile(corpus(t, "expected/"+name)))(t)) {
			want[e["event_id"].(string)] = e
		}
		schema := must(jsonschema.NewCompiler().Compile("../../docs/schema/event.json"))(t)
		official := must(standardwebhooks.NewWebhook(secret))(t)
		first, accepted := map[string]request{}, map[string]int{}
		for _, got := range r.all() {
			mac := hmac.New(sha256.New, []byte(secret))
			mac.Write(got.body)
			if got.header.Get("X-XRNotify-Signature") != fmt.Sprintf("sha256=%x", mac.Sum(nil)) {
				t.Fatalf("%s has a wrong signature", got.eventID)
			}
			check(t, official.Verify(got.body, got.header))
			body := readLines(t, got.body)[0]
			check(t, schema.Validate(body))
			if want[got.eventID] == nil || !hasFields(body, want[got.eventID]) {
				t.Fatalf("unexpected: %s", got.body)
			}
			if earlier, again := first[got.path+got.eventID]; !again {
				first[got.path+got.eventID] = got
			} else if earlier.deliveryID != got.deliveryID || !bytes.Equal(earlier.body, got.body) {
				t.Fatalf("a retry of %s differs from its first attempt", got.eventID)
			}
			if got.status == 200 {
				accepted[got.path]++
			}
		}
		if len(first) != 2*741 || accepted["/healthy"] != 741 || accepted["/flaky"] != 741 {
			t.Errorf("%d deliveries came, and %v were accepted; want 741 for each webhook", len(first), accepted)
		}
	})
}
