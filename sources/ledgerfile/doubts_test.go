package ledgerfile_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/ledgerfile"
)

func page(account, marker string) string {
	return fmt.Sprintf(`{"result":{"account":%q,%s"transactions":[{"hash":"%064d","ledger_index":1,"date":1,"meta":{}}]}}`+"\n", account, marker, 1)
}

const marker = `"marker":{"ledger":2,"seq":0},`

func TestInputThatIsSurelyIncompleteIsReadWithAWarning(t *testing.T) {
	for _, c := range []struct {
		text    string
		batches int
		want    string
	}{
		{"", 0, "in: the input is empty"},
		{"\uFEFF \r\n[]", 0, "in: the input is empty"},
		{zipped(""), 0, "in: the input is empty"},
		{`{"result":[]}{"type":"ledgerClosed"}`, 0, "in: the input has no ledgers or transactions"},
		{page("a", marker), 1, `in: line 1: the reply has a "marker"`},
		{page("a", marker) + page("a", marker) + page("b", ""), 3, `in: line 2: the reply has a "marker"`},
		{strings.Replace(saved(4, 2), `"TransactionIndex":1`, `"TransactionIndex":2`, 1), 1, "in: line 1: ledger 4 is incomplete"},
		{page("a", marker) + page("a", `"marker":null,`), 2, ""},
		{saved(1, 0), 0, ""},
	} {
		var warnings []string
		scanner := ledgerfile.Scanner{Warn: func(warning string) { warnings = append(warnings, warning) }}
		ledgers, err := collect(scanner.Scan(strings.NewReader(c.text), "in"))
		if err != nil || len(ledgers) != c.batches || len(warnings) != min(1, len(c.want)) || !strings.HasPrefix(strings.Join(warnings, ""), c.want) {
			t.Errorf("%q gave %d batches, the error %v and the warnings %q, want %q", c.text, len(ledgers), err, warnings, c.want)
		}
	}
}

func TestTheSourceLogsItsWarnings(t *testing.T) {
	var logged bytes.Buffer
	var f feed
	source := ledgerfile.New("", folderOf(t, map[string]string{"a.json": page("a", marker)})).WithLogger(slog.New(slog.NewTextHandler(&logged, nil)))
	if err := source.Read(t.Context(), pipeline.Checkpoint{}, &f); err != nil || len(f.emits) != 1 || !strings.Contains(logged.String(), "a.json: line 1: the reply has a") {
		t.Errorf("after %d emits the error is %v, and the log has %s", len(f.emits), err, &logged)
	}
}
