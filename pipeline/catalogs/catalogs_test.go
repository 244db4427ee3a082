package catalogs_test

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/catalogs"
)

func everyType() map[string]pipeline.EventType {
	byName := make(map[string]pipeline.EventType)
	for _, t := range slices.Concat(catalogs.Contract(), catalogs.Custody(), catalogs.Xumm()) {
		byName[t.Name] = t
	}
	return byName
}

func validate(t *testing.T, schema, instance []byte) error {
	t.Helper()
	parse := func(text []byte) any {
		v, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		return v
	}
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	if err := compiler.AddResource("schema.json", parse(schema)); err != nil {
		t.Fatal(err)
	}
	return compiler.MustCompile("schema.json").Validate(parse(instance))
}

func TestEveryTypeHasItsFieldsAndAValidSample(t *testing.T) {
	const transaction = "transactionId type status vaultId vaultExternalId vaultName assetId assetSymbol assetNetwork amount " +
		"sourceAddress destinationAddress sourceWalletId txHash networkFee feeCurrency amountUSD feeUSD "
	want := map[string]string{
		"contract.generated":         "requestId blockchain template beneficiaryCount ownerAddress",
		"contract.deployed":          "contractAddress transactionHash blockchain chainId ownerAddress beneficiaryCount gasUsed",
		"deadman.warning":            "contractAddress ownerAddress lastCheckIn triggerDate daysRemaining",
		"deadman.triggered":          "contractAddress ownerAddress lastCheckIn beneficiaries transactionHash",
		"verification.complete":      "userId verificationId status verificationType provider",
		"payment.completed":          "paymentId userId amount currency status description",
		"transaction.created":        transaction + "createdAt destinationWalletId destinationTag note",
		"transaction.status.updated": transaction + "previousStatus failureReason completedAt",
		"wallet.created":             "walletId vaultId assetId label depositAddress depositTag status createdAt",
		"balance.updated":            "vaultAccountId assetId",
		"sign_request.resolved":      "meta custom_meta payloadResponse userToken",
	}
	types := everyType()
	if len(types) != len(want) {
		t.Fatalf("%d types, want %d", len(types), len(want))
	}
	for name, fields := range want {
		eventType := types[name]
		var sample map[string]json.RawMessage
		if err := json.Unmarshal(eventType.Sample, &sample); err != nil || eventType.Description == "" {
			t.Fatalf("%s: description %q, sample: %v", name, eventType.Description, err)
		}
		if got := slices.Sorted(maps.Keys(sample)); !slices.Equal(got, slices.Sorted(strings.FieldsSeq(fields))) {
			t.Errorf("%s has the fields %v", name, got)
		}
		if err := validate(t, eventType.Schema, eventType.Sample); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		for _, field := range eventType.EntityFields {
			if sample[field] == nil {
				t.Errorf("%s has no field %s for its entity", name, field)
			}
		}
	}
}

func TestSchemasCheckTheTypesOfFieldsThatArePresent(t *testing.T) {
	for _, c := range []struct {
		name, payload string
		valid         bool
	}{
		{"payment.completed", `{}`, true},
		{"payment.completed", `{"amount":5,"other":[1]}`, true},
		{"payment.completed", `{"amount":5.5}`, false},
		{"payment.completed", `[]`, false},
		{"contract.deployed", `{"gasUsed":21000}`, false},
		{"deadman.triggered", `{"beneficiaries":[{"percentage":"half"}]}`, false},
		{"transaction.created", `{"amount":1.5}`, false},
		{"transaction.created", `{"txHash":null,"destinationTag":7,"networkFee":"0.1"}`, true},
		{"transaction.created", `{"vaultId":null}`, false},
		{"sign_request.resolved", `{"userToken":null,"custom_meta":{"blob":{"order":1}}}`, true},
		{"sign_request.resolved", `{"payloadResponse":{"signed":"yes"}}`, false},
	} {
		if err := validate(t, everyType()[c.name].Schema, []byte(c.payload)); (err == nil) != c.valid {
			t.Errorf("%s %s: got %v", c.name, c.payload, err)
		}
	}
}

func TestNamed(t *testing.T) {
	for name, count := range map[string]int{"contract": 6, " Custody ": 4, "XUMM": 1} {
		if types, err := catalogs.Named(name); err != nil || len(types) != count {
			t.Errorf("%q: %d types, %v", name, len(types), err)
		}
	}
	if _, err := catalogs.Named("xaman"); err == nil || !strings.Contains(err.Error(), "contract, custody or xumm") {
		t.Errorf("got %v", err)
	}
}

func TestPublishedEventSchemaDescribesTheEnvelope(t *testing.T) {
	schema, err := os.ReadFile("../../docs/schema/published-event.json")
	if err != nil {
		t.Fatal(err)
	}
	var event pipeline.Event
	for _, eventType := range everyType() {
		event = pipeline.Event{ID: "order/7 é", Type: eventType.Name, Time: time.UnixMilli(1705320000120), Payload: eventType.Sample}
		if err := validate(t, schema, event.AppendEnvelope(nil, "wh_1")); err != nil {
			t.Errorf("%s: %v", eventType.Name, err)
		}
	}
	for what, change := range map[string]func(*pipeline.Event){
		"a ledger id":    func(e *pipeline.Event) { e.ID = "xrpl:1:AB:payment.xrp" },
		"a ledger index": func(e *pipeline.Event) { e.LedgerIndex = 1 },
		"a network":      func(e *pipeline.Event) { e.Network = "mainnet" },
		"a list payload": func(e *pipeline.Event) { e.Payload = []byte("[]") },
	} {
		changed := event
		change(&changed)
		if validate(t, schema, changed.AppendEnvelope(nil, "wh_1")) == nil {
			t.Errorf("the schema accepts %s", what)
		}
	}
}
