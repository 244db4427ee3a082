package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

// proofData returns a file of the recorded binary ledgers and proofs.
func proofData(t *testing.T, name string) []byte {
	data, err := os.ReadFile(filepath.Join("..", "..", "..", "shared", "xrpl", "proof", name))
	if err != nil {
		pipelinetest.Unavailable(t, "the recorded proofs are missing: %v", err)
	}
	return data
}

func TestVerifyChecksAProofAgainstAPublisherNamedBeforehand(t *testing.T) {
	t.Parallel()
	const (
		key  = "ED45D1840EE724BE327ABE9146503D5848EFD5F38B6D5FEDE71E80ACCE5E6E738B"
		hash = "38555BBF7EC0F0EE6C4A5ECD13CFFB9AEC0D702F9548B441C07D32594F7E2D63"
	)
	proof := proofData(t, "xpop/mainnet-83574103.json")
	printed := launch(t, bytes.NewReader(proof), "verify", "-", "--validator-list-key", strings.ToLower(key)).expect(0).stdout.String()
	for _, want := range []string{"83574103, 490766FB", "34 of 35 validators; the quorum is 28", "until 2024-04-18", "backdated", hash + ":transaction.validated"} {
		if !strings.Contains(printed, want) {
			t.Errorf("%q is not in %s", want, printed)
		}
	}
	file := writeFile(t, "proof.json", proof)
	launch(t, nil, "verify", file).expect(1, key, "not trusted", "--validator-list-key")
	launch(t, nil, "verify", file, "--validator-list-key", "ED45").expect(2, "66 hex digits")
	altered := writeFile(t, "altered.json", bytes.Replace(proof, []byte("201C00000002"), []byte("201C00000003"), 1))
	if p := launch(t, nil, "verify", altered, "--validator-list-key", key).expect(1, "not shown to be in ledger 83574103"); p.stdout.String() != "" {
		t.Errorf("it printed %s", &p.stdout)
	}
}

func TestClassifyReadsBinaryLedgersAndRefusesAnAlteredOne(t *testing.T) {
	t.Parallel()
	binary := proofData(t, "binary/mainnet-94084608.jsonl")
	want := launch(t, bytes.NewReader(proofData(t, "json/mainnet-94084608.jsonl")), "classify").expect(0).stdout.String()
	altered := writeFile(t, "altered.json", bytes.Replace(binary, []byte("201C00000002"), []byte("201C00000003"), 1))
	got := launch(t, bytes.NewReader(binary), "classify", altered, "-").expect(1, "altered.json: line 1: ledger 94084608: the hashes do not fit").stdout.String()
	if got != want || got == "" {
		t.Errorf("it printed %d bytes, want the %d of the JSON", len(got), len(want))
	}
}

func TestClassifyWarnsOfEmptyInputAndOfAMissingPage(t *testing.T) {
	t.Parallel()
	launch(t, strings.NewReader(""), "classify").expect(0, "warning: standard input: the input is empty")
	launch(t, strings.NewReader(`{"account":"r","marker":{"ledger":5,"seq":0},"transactions":[]}`), "classify").expect(0, `warning: standard input: line 1: the reply has a "marker"`)
}
