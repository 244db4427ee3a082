package dashboard

import (
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

func TestTheVerdictIsGoodOnlyWhenAllIsWell(t *testing.T) {
	for _, c := range []struct {
		state    pipeline.SourceState
		lag      time.Duration
		troubled bool
		want     verdict
	}{
		{pipeline.SourceFollowing, time.Second, false, verdict{"good", "Events are flowing"}},
		{pipeline.SourceFollowing, time.Second, true, verdict{"warn", "Some webhooks are failing"}},
		{pipeline.SourceFollowing, 5 * time.Minute, true, verdict{"warn", "The newest ledger is 5 min old"}},
		{pipeline.SourceStuck, time.Second, true, verdict{"bad", "The source is stuck"}},
		{pipeline.SourceStandby, time.Second, false, verdict{"bad", "No node is reading ledgers"}},
		{pipeline.SourceConnecting, time.Second, false, verdict{"warn", "Connecting to a server"}},
		{pipeline.SourceFinished, day, false, verdict{"idle", "The source has been read to its end"}},
	} {
		status := pipeline.Status{Source: pipeline.SourceStatus{State: c.state}, Checkpoint: pipeline.Checkpoint{LedgerIndex: 1}, ClosedAt: rig.Genesis}
		rig.Equal(t, string(c.state), judge(status, c.troubled, rig.Genesis.Add(c.lag)), c.want)
	}
}

func TestTheChartMergesBucketsAndHidesNoFailure(t *testing.T) {
	chart := traffic{Period: periods[2], Stats: pipeline.Stats{
		Counts: pipeline.Counts{Total: 30000, Delivered: 29999, Failed: 1},
		Buckets: []pipeline.StatsBucket{
			{Start: rig.Genesis.Add(time.Hour), Counts: pipeline.Counts{Total: 20000, Delivered: 20000}},
			{Start: rig.Genesis.Add(time.Hour + 29*time.Minute), Counts: pipeline.Counts{Total: 10000, Delivered: 9999, Failed: 1}},
		},
	}}
	chart.draw(rig.Genesis.Add(day))
	rig.Equal(t, "top", chart.Top, 40000)
	rig.Equal(t, "the third bar", chart.Bars[2].Counts, chart.Counts)
	rig.Equal(t, "its start", chart.Bars[2].Start, "01:00")
	rig.Equal(t, "its failure", chart.Bars[2].Segments[0], segment{pipeline.StatusFailed, 99, 1})
	rig.Equal(t, "rate", chart.SuccessRate(), "99.9%")
}
