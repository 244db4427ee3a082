package ledgerfile_test

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/ledgerfile"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func folderOf(t *testing.T, files map[string]string) string {
	t.Helper()
	folder := t.TempDir()
	for name, text := range files {
		path := filepath.Join(folder, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	return folder
}

// feed notes the ledgers of each Emit.
type feed struct {
	emits  [][]uint64
	status pipeline.SourceStatus
	answer func() error
}

func (f *feed) Report(status pipeline.SourceStatus) { f.status = status }

func (f *feed) Emit(_ context.Context, batches ...pipeline.Batch) error {
	var ledgers []uint64
	for _, batch := range batches {
		if batch.Checkpoint != (pipeline.Checkpoint{}) {
			return errors.New("a file moved the checkpoint")
		}
		ledgers = append(ledgers, batch.Records[0].LedgerIndex)
	}
	f.emits = append(f.emits, ledgers)
	if f.answer != nil {
		return f.answer()
	}
	return nil
}

func TestAFolderIsReadInTheOrderOfItsNames(t *testing.T) {
	ledgers, err := collect(ledgerfile.ScanPath(folderOf(t, map[string]string{
		"l9.JSON": saved(1, 1), "l10.json.gz": zipped(saved(2, 1)), "l010b.txt": "\n[" + saved(3, 1) + "]", "more/1.jsonl": saved(4, 1),
		"README.md": "[a link](x)", ".hidden.json": "rubbish", "none.json": "[]",
	}), ""))
	if err != nil || !slices.Equal(ledgers, []uint64{1, 2, 3, 4}) {
		t.Errorf("got %v and %v", ledgers, err)
	}
}

func TestAPathWithNothingToReadIsAnError(t *testing.T) {
	folder := folderOf(t, map[string]string{"notes.md": "hello", "failed": ""})
	if _, err := collect(ledgerfile.ScanPath(filepath.Join(folder, "failed"), "")); err == nil || !strings.Contains(err.Error(), "failed: the file is empty") {
		t.Errorf("an empty file gave %v", err)
	}
	if _, err := collect(ledgerfile.ScanPath(folder, "")); err == nil || !strings.Contains(err.Error(), folder+": the folder holds no ledger files") {
		t.Errorf("an empty folder gave %v", err)
	}
	if _, err := collect(ledgerfile.ScanPath(filepath.Join(folder, "gone.json"), "")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gave %v", err)
	}
}

func TestLedgersAtHandShareAnEmitAndPrecedeAFault(t *testing.T) {
	heavy := strings.Replace(saved(5, 1), "é", strings.Repeat("A", 2<<20), 1)
	folder := folderOf(t, map[string]string{
		"a.json": saved(1, 400), "b.json": saved(2, 400) + saved(3, 400) + saved(4, 1) + heavy + saved(6, 1) + "\n{", "c.json": saved(7, 1),
	})
	var f feed
	source := ledgerfile.New("testnet", folder)
	err := source.Read(t.Context(), pipeline.Checkpoint{LedgerIndex: 99}, &f)
	broken := filepath.Join(folder, "b.json")
	if err == nil || !strings.HasPrefix(err.Error(), broken+": line 2: ") {
		t.Errorf("the error is %v", err)
	}
	if !slices.EqualFunc(f.emits, [][]uint64{{1, 2}, {3, 4}, {5}, {6}}, slices.Equal) {
		t.Errorf("the emits are %v", f.emits)
	}
	if f.status != (pipeline.SourceStatus{State: pipeline.SourceCatchingUp, Server: broken}) || source.Network() != "testnet" {
		t.Errorf("the status is %+v on %s", f.status, source.Network())
	}
}

func TestReadEndsWithItsFilesItsFeedOrItsContext(t *testing.T) {
	source := ledgerfile.New("", folderOf(t, map[string]string{"a.json": strings.Repeat(saved(1, 600), 5)}))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	refused := errors.New("refused")
	for _, c := range []struct {
		answer func() error
		want   error
	}{
		{nil, nil},
		{func() error { return refused }, refused},
		{func() error { cancel(); return nil }, context.Canceled},
	} {
		f := feed{answer: c.answer}
		if err := source.Read(ctx, pipeline.Checkpoint{}, &f); !errors.Is(err, c.want) || (len(f.emits) == 5) != (c.want == nil) {
			t.Errorf("after %d emits the error is %v, want %v", len(f.emits), err, c.want)
		}
	}
}
