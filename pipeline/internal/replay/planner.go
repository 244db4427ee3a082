package replay

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

const (
	maxIDs      = 10_000
	maxAccounts = model.MaxFollowed
	maxLedgers  = 1_000_000
	// estimateFrom is how many events are matched in earnest for an estimate.
	estimateFrom = 5000
)

// Request is a pipeline.ReplayRequest.
type Request struct {
	SubscriptionID string
	EventIDs       []string
	Filter         *Filter
	Follow, Verify string
}

// Filter has the fields of pipeline.ReplayFilter.
type Filter struct {
	Types                []string
	Accounts             []string
	Since, Until         time.Time
	LedgerMin, LedgerMax uint64
}

// planner checks a request, and makes its plan and its job.
type planner struct {
	*Service
	ctx  context.Context
	to   model.Subscription
	plan plan
	job  model.Replay
}

func (p *planner) make(tx Tx, req Request) (err error) {
	if p.to, err = model.Own(tx.Subscription, p.job.Tenant, req.SubscriptionID); err != nil {
		return err
	}
	p.job.SubscriptionName, p.plan.RecentFrom = p.to.Name, p.Retention.Viewer(p.job.Tenant, p.DB.Now()).RecentFrom
	if err := p.Registry.CatchUp(tx, model.Newest); err != nil {
		return err
	}
	req.Follow, req.Verify = model.Plain(req.Follow), model.Plain(req.Verify)
	switch {
	case (len(req.EventIDs) > 0) == (req.Filter != nil):
		err = model.Invalid("event_ids", "give either event_ids or filters")
	case req.Follow != "" && req.Follow != followLedgers && req.Follow != followAccounts:
		err = model.Invalid("follow", "must be ledgers or accounts")
	case req.Verify != "" && req.Verify != "hashes" && req.Verify != "quorum":
		err = model.Invalid("verify", "must be hashes or quorum, or be left out for the source's own setting")
	case req.Filter == nil:
		err = p.byID(tx, req.EventIDs)
	default:
		err = p.byFilter(tx, req)
	}
	if err == nil && !p.to.Active {
		err = model.Conflict("%s is not active, so it can get no deliveries: set it active first", p.to.ID)
	}
	for field, value := range map[string]string{"follow": req.Follow, "verify": req.Verify} {
		if value != "" && !p.plan.fromSource() {
			model.Warn(p.ctx, field, "has no effect, since this replay reads no ledgers from a server")
		}
	}
	return err
}

func (p *planner) byID(tx Tx, ids []string) error {
	if len(ids) > maxIDs {
		return model.Invalid("event_ids", "can have at most %d entries", maxIDs)
	}
	var found []model.LogEntry
	seen, unwanted := map[string]bool{}, 0
	for _, id := range ids {
		if id = strings.TrimSpace(id); seen[id] {
			continue
		}
		seen[id] = true
		e, err := tx.Event(model.Viewer{Tenant: p.job.Tenant, RecentFrom: p.plan.RecentFrom}, id)
		if errors.Is(err, model.ErrNoRow) {
			p.job.Failed++
			continue
		} else if err != nil {
			return err
		}
		picked, _, err := p.pick(nil, p.to.ID, []model.LogEntry{e})
		if err != nil {
			return err
		}
		if e.Event.Payload = nil; countMatched(picked) > 0 {
			found = append(found, e)
		} else {
			unwanted++
		}
	}
	slices.SortFunc(found, func(a, b model.LogEntry) int { return a.Position().Compare(b.Position()) })
	for _, e := range found {
		p.plan.EventIDs = append(p.plan.EventIDs, e.Event.ID)
	}
	if p.job.Failed > 0 {
		model.Warn(p.ctx, "event_ids", "%d of these are not in the event log, and will not be sent", p.job.Failed)
	}
	if unwanted > 0 {
		model.Warn(p.ctx, "event_ids", "%d of these do not match the webhook, and will not be sent", unwanted)
	}
	p.plan.ByID, p.job.Total = true, int64(len(found))+p.job.Failed
	return nil
}

func (p *planner) byFilter(tx Tx, req Request) error {
	f := *req.Filter
	patterns, err := p.Catalog.Normalize("filters.event_types", f.Types)
	if err != nil {
		return err
	}
	// The subscription's types, and its accounts if they are few, narrow the search.
	subscribed := p.Catalog.Wildcards.Expand(p.to.Settings.Types)
	asked := p.Catalog.Wildcards.Expand(patterns)
	p.plan.Types = slices.DeleteFunc(slices.Clone(subscribed), func(name string) bool { return len(patterns) > 0 && !slices.Contains(asked, name) })
	for _, pattern := range patterns {
		if !slices.ContainsFunc(p.Catalog.Wildcards.Expand([]string{pattern}), func(name string) bool { return slices.Contains(subscribed, name) }) {
			model.Warn(p.ctx, "filters.event_types", "the webhook does not subscribe to %s, so none of those will be sent", pattern)
		}
	}
	if len(f.Accounts) > maxAccounts {
		return model.Invalid("filters.accounts", "can have at most %d entries", maxAccounts)
	}
	accounts, err := p.Catalog.ParseAccounts("filters.accounts", f.Accounts, nil)
	if err != nil {
		return err
	}
	if !f.Since.IsZero() && !f.Until.IsZero() && !f.Since.Before(f.Until) {
		return model.Invalid("filters.until", "must be after since")
	}
	if len(p.plan.Types) == len(subscribed) && len(accounts) == 0 && f.Since.IsZero() && f.Until.IsZero() {
		p.plan.WholeAt = p.to.RuleRevision
	}
	own := model.DecodeAccounts(p.to.Accounts)
	if len(accounts) == 0 && len(own) <= maxAccounts/10 {
		accounts = own
	}
	after, before := model.TimeRange(f.Since, f.Until)
	p.plan.Accounts, p.plan.After, p.plan.Before = string(model.EncodeAccounts(accounts)), [2]int64{after.At, after.Seq}, [2]int64{before.At, before.Seq}
	if f.LedgerMin != 0 || f.LedgerMax != 0 {
		if len(accounts) > 0 {
			own = accounts
		}
		if err := p.byRange(tx, req, own); err != nil {
			return err
		}
	}
	switch {
	case len(p.plan.Types) == 0: // no type is both asked for and subscribed to
		p.plan, p.job.Cursor = plan{ByID: true}, model.Position{}
	case !p.plan.fromSource():
		p.job.Cursor = after
		return p.estimate(tx)
	}
	return nil
}

func (p *planner) byRange(tx Tx, req Request, accounts []model.Watched) error {
	source, err := tx.Source()
	if err != nil {
		return err
	}
	first, last := req.Filter.LedgerMin, cmp.Or(req.Filter.LedgerMax, source.LedgerIndex)
	few := len(accounts) > 0 && len(accounts) <= maxAccounts
	follow := req.Follow == followAccounts || (req.Follow == "" && p.Source.Following && few)
	switch {
	case first == 0:
		return model.Invalid("filters.ledger_min", "is required with ledger_max")
	case last < first || last > math.MaxInt64:
		return model.Invalid("filters.ledger_max", "must be a ledger at or after ledger_min")
	case follow && !few:
		return model.Invalid("follow", "following accounts needs from 1 to %d of them, in the webhook or in filters.accounts", maxAccounts)
	case !follow && last-first >= maxLedgers:
		return model.Invalid("filters.ledger_max", "a replay covers at most %d ledgers, unless it follows accounts", maxLedgers)
	}
	p.plan.LedgerMin, p.plan.LedgerMax = first, last
	switch {
	case p.Source.ReadHistory == nil:
		p.plan.FromLog = true
		return p.checkCovered(tx)
	case !p.Source.Selective && (follow || req.Verify != ""):
		return model.Conflict("this source reads a range in one way only: leave out follow and verify")
	case follow:
		p.plan.Follow, p.plan.Accounts = followAccounts, string(model.EncodeAccounts(accounts))
		p.noteMisses()
	}
	p.plan.Verify, p.job.Cursor.At = req.Verify, int64(first-1)
	return nil
}

// noteMisses warns of the types that are not complete when only the accounts' ledgers
// are read. A replay that sees less than the source does vouches for no ledger.
func (p *planner) noteMisses() {
	for _, name := range p.plan.Types {
		if t := p.Catalog.Entry(name); t != nil && !t.Published && !t.Alert && p.Source.MayMiss != nil {
			if missed := p.Source.MayMiss(name, p.to.Settings.Role); missed != "" {
				model.Warn(p.ctx, "follow", "%s is not complete in a replay that follows accounts: %s", name, missed)
				if !p.Source.Following {
					p.plan.WholeAt = 0
				}
			}
		}
	}
}

// checkCovered refuses a range unless the log has all of its events for the
// subscription. It has those that the subscription matched under its present
// rule, and for a shorter time those that nothing matched.
func (p *planner) checkCovered(tx Tx) error {
	spans, err := tx.Spans(p.plan.LedgerMin, p.plan.LedgerMax)
	onDemand := slices.ContainsFunc(p.plan.Types, func(name string) bool { t := p.Catalog.Entry(name); return t == nil || t.OnDemand })
	next := p.plan.LedgerMin
	for _, s := range spans {
		age := p.DB.Now().Sub(s.StoredAt)
		if s.First <= next && ((s.Revision >= p.to.RuleRevision && age < p.Retention.Matched) || (s.Unmatched && !onDemand && age < p.Retention.Unmatched)) {
			next = max(next, s.Last+1)
		}
	}
	if err == nil && next <= p.plan.LedgerMax {
		return model.Conflict("no server is configured to read the range from, and the stored events do not cover ledger %d for this webhook", next)
	}
	return err
}

// estimate counts the replay's events: exactly if they are few, and otherwise
// from the rate of the newest ones. It also ends the plan at the newest event,
// so that the job does not chase the live ones.
func (p *planner) estimate(tx Tx) error {
	sel := p.plan.selection(p.job.Tenant)
	query := sel.query
	query.OldestFirst = false
	for scanned := 0; scanned < estimateFrom; scanned += scanStep {
		entries, err := tx.Events(query, scanStep)
		if err != nil {
			return err
		}
		if scanned == 0 && len(entries) > 0 {
			p.plan.Before = [2]int64{entries[0].Position().At, entries[0].Seq + 1}
		}
		picked, _, err := p.pick(sel, p.to.ID, entries)
		if p.job.Total += countMatched(picked); err != nil || len(entries) < scanStep {
			return err
		}
		query.Before = entries[len(entries)-1].Position()
	}
	oldest, err := tx.Events(sel.query, 1)
	if sampled := p.plan.Before[0] - query.Before.At; len(oldest) > 0 && sampled > 0 {
		p.job.Total = int64(float64(p.job.Total) * float64(p.plan.Before[0]-oldest[0].Position().At) / float64(sampled))
	}
	return err
}
