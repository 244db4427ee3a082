package xrplevents_test

import (
	"bytes"
	"encoding/json"
	"math"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"testing"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

func classifyAll(t testing.TB, records []pipeline.Record) (events []pipeline.Event) {
	t.Helper()
	classifier := xrplevents.New()
	for _, record := range records {
		found, err := classifier.Classify(t.Context(), record)
		if err != nil {
			t.Error(err)
		}
		events = append(events, found...)
	}
	return events
}

// The expected events are model-labelled: a separate implementation of the
// same rules computed them.
func TestRecordedLedgersGiveTheExpectedEventsInOrder(t *testing.T) {
	total := map[string]int{}
	for input, expected := range map[string]string{
		"ledgers/mainnet-11119607-11119627.jsonl": "mainnet-11119607-11119627",
		"ledgers/mainnet-45136164.json":           "mainnet-45136164",
		"ledgers/mainnet-7501326.json":            "mainnet-7501326",
		"ledgers/mainnet-87704323.json":           "mainnet-87704323",
		"ledgers/mainnet-90150378.json":           "mainnet-90150378",
		"ledgers/mainnet-90156059.json":           "mainnet-90156059",
		"ledgers/standalone-v1.jsonl":             "standalone",
		"ledgers/standalone-v2.jsonl":             "standalone",
		"transactions.jsonl":                      "transactions",
	} {
		events := classifyAll(t, fixture.Recorded(t, input))
		text, err := os.ReadFile(fixture.Corpus(t, "expected/"+expected+".jsonl"))
		if err != nil {
			t.Fatal(err)
		}
		lines := slices.Collect(bytes.Lines(text))
		if len(events) != len(lines) {
			t.Errorf("%s: got %d events, want %d", input, len(events), len(lines))
		}
		for i := range min(len(events), len(lines)) {
			compareFields(t, events[i].ID, events[i].AppendEnvelope(nil, ""), lines[i])
		}
		total[expected] = len(events)
	}
	sum := 0
	for _, n := range total {
		sum += n
	}
	if sum != 3221 {
		t.Errorf("compared %d events, want 3221", sum)
	}
}

func compareFields(t *testing.T, id string, got, want []byte) {
	t.Helper()
	fields := fixture.Members(t, got)
	for name, value := range fixture.Members(t, want) {
		switch {
		case name == "payload":
			compareFields(t, id, fields[name], value)
		case name == "fill_percent" && math.Abs(number(t, fields[name])-number(t, value)) <= 0.01:
		case !fixture.SameJSON(fields[name], value):
			t.Errorf("%s: %s = %s, want %s", id, name, fields[name], value)
		}
	}
}

func number(t *testing.T, text json.RawMessage) float64 {
	t.Helper()
	n, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func TestRecordedEventsAreValidAndInvolveEveryAccountInTheirPayloads(t *testing.T) {
	schema := fixture.Compile(t, xrplevents.Schema())
	address := regexp.MustCompile(`"(r[1-9A-HJ-NP-Za-km-z]{24,34})"`)
	for _, event := range classifyAll(t, fixture.Recorded(t, "ledgers", "transactions.jsonl")) {
		fixture.Validate(t, schema, event)
		checkRoundTrip(t, event)
		for _, match := range address.FindAllSubmatch(event.Payload, -1) {
			if !slices.Contains(event.Accounts, string(match[1])) {
				t.Errorf("%s does not involve %s", event.ID, match[1])
			}
		}
	}
}

func TestARecordFromTheQuarantineGivesTheSameEvents(t *testing.T) {
	records := fixture.Recorded(t, "ledgers", "transactions.jsonl")
	want := classifyAll(t, records)
	for i := range records {
		records[i].Decoded = nil
	}
	if got := classifyAll(t, records); !reflect.DeepEqual(got, want) {
		t.Errorf("got %d events that differ from the %d of the decoded records", len(got), len(want))
	}
}

func TestARecordThatHoldsAWholeLedgerGivesAllItsEvents(t *testing.T) {
	const name = "ledgers/mainnet-45136164.json"
	data, err := os.ReadFile(fixture.Corpus(t, name))
	if err != nil {
		t.Fatal(err)
	}
	got, want := classifyAll(t, []pipeline.Record{{Data: data}}), classifyAll(t, fixture.Recorded(t, name))
	if len(got) == 0 || !reflect.DeepEqual(got, want) {
		t.Errorf("got %d events that differ from the %d of its transactions", len(got), len(want))
	}
}
