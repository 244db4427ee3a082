// Package recorded gives tests the public ledgers and proofs that are kept
// beside the module, in shared/xrpl.
package recorded

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

// Twins pairs each file of binary ledgers with the same ledgers in JSON.
var Twins = []struct{ Binary, JSON string }{
	{"proof/binary/mainnet-38129-40000.jsonl", "proof/json/mainnet-38129-40000.jsonl"},
	{"proof/binary/mainnet-309936-346610.jsonl", "proof/json/mainnet-309936-346610.jsonl"},
	{"proof/binary/mainnet-7501326.jsonl", "ledgers/mainnet-7501326.json"},
	{"proof/binary/mainnet-11119607-11119627.jsonl", "ledgers/mainnet-11119607-11119627.jsonl"},
	{"proof/binary/mainnet-29136413-29709909.jsonl", "proof/json/mainnet-29136413-29709909.jsonl"},
	{"proof/binary/mainnet-45136164.jsonl", "ledgers/mainnet-45136164.json"},
	{"proof/binary/mainnet-90150378.jsonl", "ledgers/mainnet-90150378.json"},
	{"proof/binary/mainnet-90156059.jsonl", "ledgers/mainnet-90156059.json"},
	{"proof/binary/mainnet-94084608.jsonl", "proof/json/mainnet-94084608.jsonl"},
	{"proof/binary/standalone.jsonl", "ledgers/standalone-v1.jsonl"},
	{"proof/binary/standalone.jsonl", "ledgers/standalone-v2.jsonl"},
	{"money/binary.jsonl", "money/json.jsonl"},
}

// File returns a file's content. It ends the test if the data is not there.
func File(t testing.TB, name string) []byte {
	t.Helper()
	folder, err := os.Getwd()
	for ; err == nil && folder != filepath.Dir(folder); folder = filepath.Dir(folder) {
		if _, missing := os.Stat(filepath.Join(folder, "go.mod")); missing == nil {
			break
		}
	}
	data, err := os.ReadFile(filepath.Join(folder, "..", "shared", "xrpl", name))
	if err != nil {
		pipelinetest.Unavailable(t, "the recorded ledgers are missing: %v", err)
	}
	return data
}

// Values returns the JSON values in a file, compacted as a server sends them.
func Values(t testing.TB, name string) (values [][]byte) {
	t.Helper()
	decoder := json.NewDecoder(bytes.NewReader(File(t, name)))
	for {
		var value json.RawMessage
		var compact bytes.Buffer
		err := decoder.Decode(&value)
		if errors.Is(err, io.EOF) {
			return values
		}
		if err := errors.Join(err, json.Compact(&compact, value)); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		values = append(values, compact.Bytes())
	}
}
