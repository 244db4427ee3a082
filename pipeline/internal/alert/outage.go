package alert

import (
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// patience is how long a source may have trouble, and read nothing, before the operator is told.
const patience = time.Minute

// Outage judges a source for its alerts. One that cannot reach any server does not
// call itself stuck, yet the operator must hear of that too.
type Outage struct {
	// Ledger is the checkpoint as it was last seen.
	Ledger uint64
	since  time.Time
}

// Judge returns SourceStuck, SourceRecovered if the source reads, or "" if it is
// too early to say.
func (o *Outage) Judge(s model.SourceStatus, ledger uint64, now time.Time) string {
	moved := ledger != o.Ledger
	o.Ledger = ledger
	reads := (s.State == "following" || s.State == "catching_up") && (s.Error == "" || moved)
	if reads || moved {
		o.since = time.Time{}
	}
	if s.Error != "" && o.since.IsZero() {
		o.since = now
	}
	switch {
	case reads:
		return SourceRecovered
	case s.State == "stuck", s.Error != "" && now.Sub(o.since) >= patience:
		return SourceStuck
	}
	return ""
}
