package pipeline

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

const (
	maxReplayIDs      = 10_000
	maxReplayAccounts = 1000
	maxReplayLedgers  = 1_000_000
	// estimateFrom is how many events are matched in earnest for an estimate.
	estimateFrom = 5000
)

// replayPlan is the stored form of a checked request. A job's cursor counts
// EventIDs, or is the last ledger read, or is a position in the log.
type replayPlan struct {
	ByID     bool     `json:"by_id,omitempty"`
	EventIDs []string `json:"event_ids,omitempty"`

	Types []string `json:"types,omitempty"`
	// Accounts is in the form of encodeAccounts.
	Accounts  string   `json:"accounts,omitempty"`
	After     [2]int64 `json:"after"`
	Before    [2]int64 `json:"before"`
	LedgerMin uint64   `json:"ledger_min,omitempty"`
	LedgerMax uint64   `json:"ledger_max,omitempty"`

	// What the tenant could see when it asked is what it gets: nothing that has
	// aged since is lost, and nothing that came since is doubled.
	RecentFrom int64 `json:"recent_from"`
	LastEvent  int64 `json:"last_event"`
}

func decodeReplayPlan(row sqlstore.Replay) (plan replayPlan, _ error) {
	if err := json.Unmarshal([]byte(row.Request), &plan); err != nil {
		return plan, fmt.Errorf("read the request of %s: %w", row.ID, err)
	}
	return plan, nil
}

func (p replayPlan) fromSource() bool { return p.LedgerMin != 0 }

// selection is a plan's filter, ready to be applied.
type selection struct {
	query     sqlstore.EventQuery
	lastEvent int64
	// tags checks the accounts again, with their tags; nil if there are none.
	tags Router
}

func (p replayPlan) selection(tenant string) selection {
	s := selection{lastEvent: p.LastEvent, query: sqlstore.EventQuery{
		Viewer: sqlstore.Viewer{Tenant: tenant, RecentFrom: p.RecentFrom}, Types: p.Types, OldestFirst: true,
		After: sqlstore.Position{At: p.After[0], Seq: p.After[1]}, Before: sqlstore.Position{At: p.Before[0], Seq: p.Before[1]},
	}}
	rule := route.Rule{SubscriptionID: "replay", Tenant: tenant, Types: p.Types}
	for _, w := range decodeAccounts([]byte(p.Accounts)) {
		s.query.Accounts, rule.Accounts = append(s.query.Accounts, w.Address), append(rule.Accounts, w.Account)
	}
	if len(rule.Accounts) > 0 {
		s.tags = NewRouter()
		s.tags.Put(rule)
	}
	return s
}

func (s selection) admits(e sqlstore.LogEntry) bool {
	return e.Seq <= s.lastEvent && s.query.Admits(e) && (s.tags == nil || len(s.tags.Route(Event(e.Event))) > 0)
}

// planReplay checks a request, and fills in the job's cursor and estimate.
func (c *Client) planReplay(tx *sqlstore.Tx, req ReplayRequest, lastEvent int64, job *sqlstore.Replay) (plan replayPlan, _ error) {
	row, err := c.own(tx.Subscription, req.SubscriptionID)
	if err != nil {
		return plan, err
	}
	job.Subscription, plan.RecentFrom, plan.LastEvent = row.Seq, c.viewer().RecentFrom, lastEvent
	if err := c.p.registry.refresh(tx); err != nil {
		return plan, err
	}
	switch {
	case (len(req.EventIDs) > 0) == (req.Filter != nil):
		err = invalid("event_ids", "give either event_ids or filters")
	case req.Filter == nil:
		err = c.planByID(tx, req.EventIDs, &plan, job)
	default:
		err = c.planByFilter(tx, *req.Filter, row, &plan, job)
	}
	if err == nil && !row.Active {
		err = conflict("%s is not active, so it can get no deliveries: set it active first", row.ID)
	}
	return plan, err
}

func (c *Client) planByID(tx *sqlstore.Tx, ids []string, plan *replayPlan, job *sqlstore.Replay) error {
	if len(ids) > maxReplayIDs {
		return invalid("event_ids", "can have at most %d entries", maxReplayIDs)
	}
	type place struct {
		id string
		at sqlstore.Position
	}
	var found []place
	seen := map[string]bool{}
	for _, id := range ids {
		if id = strings.TrimSpace(id); seen[id] {
			continue
		}
		seen[id] = true
		e, err := tx.Event(c.viewer(), id)
		if errors.Is(err, sqlstore.ErrNoRow) {
			job.Failed++
			continue
		} else if err != nil {
			return err
		}
		if wanted, err := c.p.wanted(job.SubscriptionID, []sqlstore.LogEntry{e}); err != nil {
			return err
		} else if len(wanted) > 0 {
			found = append(found, place{id, e.Position()})
		}
	}
	slices.SortFunc(found, func(a, b place) int { return a.at.Compare(b.at) })
	for _, f := range found {
		plan.EventIDs = append(plan.EventIDs, f.id)
	}
	plan.ByID, job.Total = true, int64(len(found))+job.Failed
	return nil
}

func (c *Client) planByFilter(tx *sqlstore.Tx, f ReplayFilter, row sqlstore.Subscription, plan *replayPlan, job *sqlstore.Replay) error {
	set, err := decodeSettings(row)
	if err != nil {
		return err
	}
	patterns, err := c.p.catalog.normalize("filters.event_types", f.Types)
	if err != nil {
		return err
	}
	// The subscription's types, and its accounts if they are few, narrow the search.
	plan.Types = c.p.catalog.wildcards.expand(set.Types)
	if asked := c.p.catalog.wildcards.expand(patterns); len(patterns) > 0 {
		plan.Types = slices.DeleteFunc(plan.Types, func(name string) bool { return !slices.Contains(asked, name) })
	}
	if len(f.Accounts) > maxReplayAccounts {
		return invalid("filters.accounts", "can have at most %d entries", maxReplayAccounts)
	}
	accounts, err := c.p.parseAccounts("filters.accounts", f.Accounts, nil)
	if err != nil {
		return err
	}
	if own := decodeAccounts(row.Accounts); len(accounts) == 0 && len(own) <= maxReplayAccounts/10 {
		accounts = own
	}
	plan.Accounts = string(encodeAccounts(accounts))
	if !f.Since.IsZero() && !f.Until.IsZero() && !f.Since.Before(f.Until) {
		return invalid("filters.until", "must be after since")
	}
	after, before := timeRange(f.Since, f.Until)
	plan.After, plan.Before = [2]int64{after.At, after.Seq}, [2]int64{before.At, before.Seq}

	if f.LedgerMin != 0 || f.LedgerMax != 0 {
		err = c.planRange(tx, f, plan, job)
	} else if len(plan.Types) > 0 {
		job.Cursor = after
		err = c.estimate(tx, plan, job)
	}
	if len(plan.Types) == 0 { // no type is both asked for and subscribed to
		*plan, job.Cursor = replayPlan{ByID: true}, sqlstore.Position{}
	}
	return err
}

func (c *Client) planRange(tx *sqlstore.Tx, f ReplayFilter, plan *replayPlan, job *sqlstore.Replay) error {
	if f.LedgerMax == 0 {
		source, err := tx.Source()
		if err != nil {
			return err
		}
		f.LedgerMax = source.LedgerIndex
	}
	switch {
	case f.LedgerMin == 0:
		return invalid("filters.ledger_min", "is required with ledger_max")
	case f.LedgerMax < f.LedgerMin || f.LedgerMax > math.MaxInt64:
		return invalid("filters.ledger_max", "must be a ledger at or after ledger_min")
	case f.LedgerMax-f.LedgerMin >= maxReplayLedgers:
		return invalid("filters.ledger_max", "a replay covers at most %d ledgers", maxReplayLedgers)
	}
	if _, ok := c.p.source.(RangeSource); !ok {
		return conflict("a range of ledgers is read from a server, and none is configured")
	}
	plan.LedgerMin, plan.LedgerMax, job.Cursor.At = f.LedgerMin, f.LedgerMax, int64(f.LedgerMin-1)
	return nil
}

// estimate counts the replay's events: exactly if they are few, and otherwise
// from the rate of the newest ones. It also ends the plan at the
// newest event, so that the job does not chase the live ones.
func (c *Client) estimate(tx *sqlstore.Tx, plan *replayPlan, job *sqlstore.Replay) error {
	s := plan.selection(c.who.Tenant)
	all, scanned := s.query, 0
	s.query.OldestFirst = false
	for scanned < estimateFrom {
		entries, err := tx.Events(s.query, replayScan)
		if err != nil {
			return err
		}
		if scanned == 0 && len(entries) > 0 {
			plan.Before = [2]int64{entries[0].Position().At, entries[0].Seq + 1}
		}
		wanted, err := c.p.wanted(job.SubscriptionID, slices.DeleteFunc(slices.Clone(entries), func(e sqlstore.LogEntry) bool { return !s.admits(e) }))
		if job.Total += int64(len(wanted)); err != nil || len(entries) < replayScan {
			return err
		}
		scanned, s.query.Before = scanned+len(entries), entries[len(entries)-1].Position()
	}
	oldest, err := tx.Events(all, 1)
	if sampled := plan.Before[0] - s.query.Before.At; len(oldest) > 0 && sampled > 0 {
		job.Total = int64(float64(job.Total) * float64(plan.Before[0]-oldest[0].Position().At) / float64(sampled))
	}
	return err
}

// wanted returns the entries that a subscription matches.
func (p *Pipeline) wanted(subscriptionID string, entries []sqlstore.LogEntry) (wanted []sqlstore.LogEntry, _ error) {
	routed := toRoute(entries)
	err := p.registry.preview(routed, subscriptionID)
	for i, r := range routed {
		if len(r.Recipients) > 0 {
			wanted = append(wanted, entries[i])
		}
	}
	return wanted, err
}

func toRoute(entries []sqlstore.LogEntry) []sqlstore.Routed {
	events := make([]sqlstore.Routed, len(entries))
	for i := range entries {
		events[i].Event = &entries[i].Event
	}
	return events
}
