package xrpltest_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"testing"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/recorded"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestGeneratedLedgersGiveTheSameEventsInBinary(t *testing.T) {
	t.Parallel()
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: 3, Transactions: 100})
	a, b := xrpltest.Address("a"), xrpltest.Address("b")
	for _, p := range []xrpltest.Payment{
		{From: a, To: b, Amount: "1000", Delivered: "1", Memo: "\x00\xff", DestinationTag: new(uint32(0))},
		{From: a, To: b, Amount: "1.23456789012345678", Currency: "usd", Issuer: xrpltest.Address("bank")},
		{From: a, To: b, Amount: "0.00000000000000000000000000000001", Currency: "USD", Issuer: a},
		{From: a, To: b, Amount: "100000000000000000", Fail: true},
	} {
		if _, err := g.Pay(p); err != nil {
			t.Fatal(err)
		}
	}
	events := func(l *ledger.Ledger) (all []string) {
		for _, record := range l.Records("mainnet") {
			found, err := xrplevents.New().Classify(t.Context(), record)
			data, _ := json.Marshal(found)
			all = append(all, fmt.Sprintf("%s %v", data, err))
		}
		return all
	}
	for i, l := range append(g.Take(4), g.Skip(1_000_000)) {
		binary := decode(t, l.Binary(1+i%2))
		if binary.Header() == nil || binary.Hash != l.Hash() {
			t.Fatalf("ledger %d has no binary form with its hash", i)
		}
		got := events(binary)
		for n, want := range events(decode(t, l.JSON(2))) {
			if got[n] != want {
				t.Errorf("got  %s\nwant %s", got[n], want)
			}
		}
	}
}

func TestARecordingIsServedInBinaryUnlessItWasEdited(t *testing.T) {
	t.Parallel()
	const name = "mainnet-11119607-11119627.jsonl"
	inJSON := recorded.Values(t, "ledgers/"+name)[0]
	for _, c := range []struct {
		recording []byte
		binary    bool
	}{
		{recorded.Values(t, "proof/binary/"+name)[0], true},
		{xrpltest.NewGenerator(xrpltest.GeneratorConfig{}).Next().JSON(1), true},
		{bytes.Replace(inJSON, []byte("tesSUCCESS"), []byte("tecPATH_DRY"), 1), false},
	} {
		l, err := xrpltest.ParseLedger(c.recording)
		if err != nil {
			t.Fatal(err)
		}
		if got := decode(t, l.Binary(2)); (got.Header() != nil) != c.binary || got.Hash != decode(t, l.JSON(2)).Hash {
			t.Errorf("%.80s: binary is not %t, or the hash differs", c.recording, c.binary)
		}
	}
}

func TestALyingServerKeepsTheHeaderOfWhatItSpoils(t *testing.T) {
	t.Parallel()
	l := xrpltest.NewGenerator(xrpltest.GeneratorConfig{}).Next()
	server, err := xrpltest.NewServer(xrpltest.ServerConfig{}, l)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	whole := fmt.Sprintf(`"ledger_index":%d,"transactions":true,"expand":true`, l.Index())
	honest := resultOf(t, server, "ledger", whole)
	for _, fault := range []xrpltest.Fault{xrpltest.AlteredOne, xrpltest.AddedOne, xrpltest.MissingLast} {
		server.Lie(fault)
		if _, err := ledger.Decode(resultOf(t, server, "ledger", whole+`,"binary":true`)); !errors.Is(err, ledger.ErrHashMismatch) {
			t.Errorf("%s in binary gave %v", fault, err)
		}
		if lie := resultOf(t, server, "ledger", whole); bytes.Equal(lie, honest) || decode(t, lie).Hash != l.Hash() {
			t.Errorf("%s in JSON is no lie under the true hash", fault)
		}
	}
}
