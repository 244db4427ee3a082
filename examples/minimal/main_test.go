package main

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/examples/internal/exampletest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestDepositsArePrintedAndWithdrawalsAreNot(t *testing.T) {
	us, them := xrpltest.Address("us"), xrpltest.Address("them")
	network := exampletest.NewNetwork(t)
	example := exampletest.Start(t, exampletest.Program(t), us, network.URL())
	hashes := network.Pay(t, xrpltest.Payment{From: us, To: them, Amount: "1"}, xrpltest.Payment{From: them, To: us, Amount: "25"})
	example.Await(t, hashes[1]+`:deposit.received .*"amount":"25"`)
	example.Stop(t)
	if strings.Contains(example.String(), hashes[0]) {
		t.Error("a withdrawal was printed")
	}
}

func TestItStaysMinimal(t *testing.T) {
	source, err := os.ReadFile("main.go")
	if lines := bytes.Count(source, []byte("\n")); err != nil || lines > 45 {
		t.Errorf("main.go has %d lines, %v; the limit is 45", lines, err)
	}
}
