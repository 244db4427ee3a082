// Package progress says how far a replay has come, for the API and the dashboard.
package progress

import "github.com/xrnotifyd/xrnotify/pipeline"

// Of returns a share from 0 to 1. It goes by ledgers when they are read from the
// source, since their events are not known ahead.
func Of(r pipeline.Replay) float64 {
	switch {
	case r.Status == pipeline.ReplayCompleted:
		return 1
	case r.Follow == "":
		return float64(r.Processed+r.Failed) / float64(max(r.Total, 1))
	case r.LedgerDone < r.LedgerMin || r.LedgerDone > r.LedgerMax:
		return 0
	}
	return float64(r.LedgerDone-r.LedgerMin+1) / float64(r.LedgerMax-r.LedgerMin+1)
}
