package alert

import (
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

func TestAMinuteOfTroubleWithoutALedgerCountsAsStuck(t *testing.T) {
	down := model.SourceStatus{State: "connecting", Error: "no server is usable"}
	limping := model.SourceStatus{State: "following", Error: "waiting as the servers ask"}
	outage := Outage{Ledger: 7}
	for _, step := range []struct {
		second int64
		status model.SourceStatus
		ledger uint64
		want   string
	}{
		{0, model.SourceStatus{State: "connecting"}, 7, ""},
		{100, down, 7, ""},
		{130, model.SourceStatus{State: "connecting"}, 7, ""},
		{159, down, 7, ""},
		{160, down, 7, SourceStuck},
		{170, limping, 7, SourceStuck},
		{180, limping, 8, SourceRecovered},
		{239, limping, 8, ""},
		{240, limping, 9, SourceRecovered},
		{250, model.SourceStatus{State: "following"}, 9, SourceRecovered},
		{900, down, 9, ""},
		{901, model.SourceStatus{State: "stuck", Error: "no server has ledger 10"}, 9, SourceStuck},
	} {
		if got := outage.Judge(step.status, step.ledger, time.Unix(step.second, 0)); got != step.want {
			t.Errorf("at second %d: got %q, want %q", step.second, got, step.want)
		}
	}
}
