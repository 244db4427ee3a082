package xrplevents_test

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

var update = flag.Bool("update", false, "rewrite docs/schema/event.json")

func TestSamplesAreValidAndCannotPassForRealEvents(t *testing.T) {
	body := f.Compile(t, f.Schema())
	address := regexp.MustCompile(`"(r\w{24,})"`)
	for _, classifier := range f.Classifiers() {
		for _, eventType := range classifier.Types() {
			sample := classifier.(pipeline.Sampler).Sample(eventType.Name)
			if sample.ID != "xrpl:1:"+strings.Repeat("0", 64)+":"+eventType.Name || !bytes.Equal(sample.Payload, eventType.Sample) {
				t.Errorf("the sample of %s is %+v", eventType.Name, sample)
			}
			for _, match := range address.FindAllSubmatch(sample.Payload, -1) {
				if _, err := classifier.(pipeline.AccountParser).ParseAccount(string(match[1])); err == nil {
					t.Errorf("the sample of %s has the real address %s", eventType.Name, match[1])
				}
			}
			if !eventType.NamedOnly {
				checkRoundTrip(t, sample)
			}
			sample.ID += ":1"
			sample.Payload = append([]byte(`{"test":true,`), sample.Payload[1:]...)
			f.Validate(t, body, sample)
			if err := f.Compile(t, eventType.Schema).Validate(f.Instance(t, sample.Payload)); err != nil {
				t.Errorf("%s: %v", eventType.Name, err)
			}
		}
	}
}

func TestTheSchemaRefusesAWrongBody(t *testing.T) {
	schema := f.Compile(t, xrplevents.Schema())
	body := string(xrplevents.New().(pipeline.Sampler).Sample(xrplevents.TypePaymentXRP).AppendEnvelope(nil, "wh_1"))
	for _, edit := range [][2]string{
		{`"network"`, `"extra":1,"network"`},
		{`"webhook_id":"wh_1",`, ""},
		{`"event_type":"payment.xrp"`, `"event_type":"payment.gold"`},
		{`"event_type":"payment.xrp"`, `"event_type":"nft.burned"`},
		{`"amount":"1000000"`, `"amount":1000000`},
		{`"amount":"1000000"`, `"amount":"1e6"`},
		{`"destination_tag":null,`, ""},
	} {
		if schema.Validate(f.Instance(t, []byte(strings.Replace(body, edit[0], edit[1], 1)))) == nil {
			t.Errorf("a body with %s in place of %s is valid", edit[1], edit[0])
		}
	}
}

func TestThePublishedSchemaIsTheCodes(t *testing.T) {
	path, want := filepath.Join(f.Root(t), "docs", "schema", "event.json"), f.Schema()
	if *update {
		if err := os.WriteFile(path, want, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(path); err != nil || !f.SameJSON(got, want) {
		t.Errorf("%s is out of date (%v): run this test with -update", path, err)
	}
}

func TestTheReferenceListsEveryTypeAndField(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(f.Root(t), "docs", "events.md"))
	if err != nil {
		t.Fatal(err)
	}
	var got, want []string
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z]+\\.[a-z_]+)` \\| ([^|]+) \\| `\\w+\\.\\w+` \\|$").FindAllSubmatch(page, -1) {
		got = append(got, string(row[1])+": "+string(row[2]))
	}
	for _, eventType := range allTypes() {
		want = append(want, eventType.Name+": "+eventType.Description)
		_, section, _ := strings.Cut(string(page), "\n### `"+eventType.Name+"`\n")
		section, _, _ = strings.Cut(section, "\n#")
		for field := range f.Members(t, eventType.Sample) {
			shared := slices.Contains([]string{"tx_hash", "tx_type", "ledger_index", "memos"}, field)
			if !shared && !strings.Contains(section, "`"+field+"`") {
				t.Errorf("the section on %s does not name %s", eventType.Name, field)
			}
		}
	}
	if len(want) != 42 || !slices.Equal(got, want) {
		t.Errorf("the table of types has\n%s\nand the code has\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func allTypes() (types []pipeline.EventType) {
	for _, classifier := range f.Classifiers() {
		types = append(types, classifier.Types()...)
	}
	return types
}

func TestOnlyTheFirst25TypesCostAnythingUnasked(t *testing.T) {
	for i, eventType := range allTypes() {
		family, _, _ := strings.Cut(eventType.Name, ".")
		if eventType.NamedOnly != (i >= 23) || eventType.OnDemand != (i >= 25) || eventType.ReceiverOnly != (family == "deposit") ||
			eventType.ByFamily != slices.Contains([]string{"channel", "amm", "mpt"}, family) {
			eventType.Schema, eventType.Sample = nil, nil
			t.Errorf("type %d is %+v", i, eventType)
		}
	}
}

// A tag counts only beside a receiver, since a tagged address needs both.
func TestATypeDeniesJustTheRolesThatItsEventsNeverHave(t *testing.T) {
	records := append(f.Recorded(t, f.Money, "ledgers", "transactions.jsonl"), f.Generated(t, 1)...)
	schema := f.Compile(t, f.Schema())
	for _, classifier := range f.Classifiers() {
		seen := map[string][4]bool{}
		for _, e := range f.Events(t, classifier, records...) {
			had := seen[e.Type]
			if e.LedgerIndex%8 == 0 || !had[3] {
				f.Validate(t, schema, e)
			}
			seen[e.Type] = [4]bool{had[0] || e.Sender != "", had[1] || e.Receiver != "", had[2] || e.Receiver != "" && e.DestinationTag != nil, true}
		}
		for _, eventType := range classifier.Types() {
			if want := [4]bool{!eventType.NoSender, !eventType.NoReceiver, !eventType.NoTag, true}; seen[eventType.Name] != want {
				t.Errorf("%s: sender, receiver, tag and any event are %v, and the type says %v", eventType.Name, seen[eventType.Name], want)
			}
		}
	}
}
