package progress

import (
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

func TestProgressGoesByLedgersOnlyWhenTheSourceIsRead(t *testing.T) {
	for replay, want := range map[pipeline.Replay]float64{
		{}:                                  0,
		{Status: pipeline.ReplayCompleted}:  1,
		{Total: 4, Processed: 1, Failed: 1}: 0.5,
		{Total: 4, Processed: 3, LedgerMin: 11, LedgerMax: 14}:                                                  0.75,
		{Total: 3, Processed: 3, LedgerMin: 11, LedgerMax: 14, LedgerDone: 10, Follow: pipeline.FollowLedgers}:  0,
		{Total: 3, Processed: 3, LedgerMin: 11, LedgerMax: 14, LedgerDone: 11, Follow: pipeline.FollowAccounts}: 0.25,
	} {
		if got := Of(replay); got != want {
			t.Errorf("%+v: got %v, want %v", replay, got, want)
		}
	}
}
