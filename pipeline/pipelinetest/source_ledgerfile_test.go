package pipelinetest_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/ledgerfile"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestTheSuiteFitsASourceWithoutCheckpoints(t *testing.T) {
	pipelinetest.TestSource(t, pipelinetest.SourceSuite{New: func(t *testing.T) (pipeline.Source, []string) {
		var lines []byte
		var ids []string
		for _, l := range xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: 3}).Take(5) {
			lines = append(append(lines, l.JSON(2)...), '\n')
			ids = append(ids, l.TransactionHashes()...)
		}
		path := filepath.Join(t.TempDir(), "ledgers.jsonl")
		if err := os.WriteFile(path, lines, 0o600); err != nil {
			t.Fatal(err)
		}
		return ledgerfile.New("mainnet", path), ids
	}})
}
