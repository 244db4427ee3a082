package replay

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// plan is the stored form of a checked request. A job's cursor counts EventIDs,
// or is the last ledger read, or is a position in the log.
type plan struct {
	ByID     bool     `json:"by_id,omitempty"`
	EventIDs []string `json:"event_ids,omitempty"`

	Types []string `json:"types,omitempty"`
	// Accounts is in the form of model.EncodeAccounts.
	Accounts  string   `json:"accounts,omitempty"`
	After     [2]int64 `json:"after"`
	Before    [2]int64 `json:"before"`
	LedgerMin uint64   `json:"ledger_min,omitempty"`
	LedgerMax uint64   `json:"ledger_max,omitempty"`
	// FromLog says that the log stands in for the source, for those ledgers.
	FromLog bool   `json:"from_log,omitempty"`
	Follow  string `json:"follow,omitempty"`
	Verify  string `json:"verify,omitempty"`
	// WholeAt is the subscription's rule revision, if the request left out nothing
	// that it matches. While that rule stands, what is read closes its gaps.
	WholeAt int64 `json:"whole_at,omitempty"`

	// What the tenant could see when it asked is what it gets: nothing that has
	// aged since is lost, and nothing that came since is doubled.
	RecentFrom int64 `json:"recent_from"`
	LastEvent  int64 `json:"last_event"`
}

const (
	followLedgers  = "ledgers"
	followAccounts = "accounts"
)

func decodePlan(row model.Replay) (p plan, _ error) {
	if err := json.Unmarshal([]byte(row.Request), &p); err != nil {
		return plan{}, fmt.Errorf("read the request of %s: %w", row.ID, err)
	}
	return p, nil
}

func (p plan) fromSource() bool { return p.LedgerMin != 0 && !p.FromLog }

// selection is a plan's filter, ready to be applied.
type selection struct {
	query     model.EventQuery
	lastEvent int64
	accounts  []model.Watched
	// met has the ids of the source's events that were picked at the time at.
	met map[string]bool
	at  int64
}

func (p plan) selection(tenant string) *selection {
	s := &selection{lastEvent: p.LastEvent, met: map[string]bool{}, accounts: model.DecodeAccounts([]byte(p.Accounts)), query: model.EventQuery{
		Viewer: model.Viewer{Tenant: tenant, RecentFrom: p.RecentFrom}, Types: p.Types, OldestFirst: true, BothCopies: true,
		After: model.Position{At: p.After[0], Seq: p.After[1]}, Before: model.Position{At: p.Before[0], Seq: p.Before[1]},
	}}
	if p.FromLog {
		s.query.LedgerMin, s.query.LedgerMax = p.LedgerMin, p.LedgerMax
	}
	for _, w := range s.accounts {
		s.query.Accounts = append(s.query.Accounts, w.Address)
	}
	return s
}

func (s *selection) admits(entry *model.LogEntry) bool {
	e := &entry.Event
	return entry.Seq <= s.lastEvent && s.query.Admits(entry) && (len(s.accounts) == 0 || slices.ContainsFunc(s.accounts, func(w model.Watched) bool {
		if w.Tag == nil {
			return e.Involves(w.Address)
		}
		return e.Receiver == w.Address && e.DestinationTag != nil && *e.DestinationTag == *w.Tag
	}))
}

// repeats reports whether the event's other copy has been picked. Both have one time.
func (s *selection) repeats(e *model.LogEntry) bool {
	if e.Event.Tenant != "" {
		return false
	}
	if at := e.Position().At; at != s.at {
		s.at = at
		clear(s.met)
	}
	again := s.met[e.Event.ID]
	s.met[e.Event.ID] = true
	return again
}

// pick returns the entries that a selection admits, each with what its
// subscription makes of it.
func (s *Service) pick(sel *selection, subscriptionID string, entries []model.LogEntry) (picked []model.Routed, at []model.Position, _ error) {
	for i := range entries {
		if e := &entries[i]; sel == nil || (sel.admits(e) && !sel.repeats(e)) {
			picked, at = append(picked, routedOf(e)), append(at, e.Position())
		}
	}
	return picked, at, s.Registry.Preview(picked, subscriptionID)
}

func countMatched(events []model.Routed) (n int64) {
	for _, e := range events {
		n += int64(len(e.Recipients))
	}
	return n
}

func routedOf(e *model.LogEntry) model.Routed {
	return model.Routed{Event: &e.Event, Private: e.Publisher != 0}
}
