package registry

import (
	"errors"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

// Match fills in each event's recipients: all of them, or only the one with that
// id. It takes the state row first, so it sees every change committed before.
func (r *Registry) Match(tx Tx, events []model.Routed, only string) error {
	if err := r.Sync(tx); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.era != tx.Era() {
		return errStale
	}
	// Thousands of filters can take long enough to look like a lost connection.
	for some := range slices.Chunk(events, 16) {
		if err := errors.Join(r.match(some, only, r.filterFailed), tx.KeepAlive()); err != nil {
			return err
		}
	}
	return nil
}

// Preview is Match without the state row, by the copy as it is.
func (r *Registry) Preview(events []model.Routed, only string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.match(events, only, func(*Subscription, *model.Event, error) {})
}

func (r *Registry) match(events []model.Routed, only string, failed func(*Subscription, *model.Event, error)) error {
	awayLimit := r.DB.Now().Add(-r.Retention)
	return model.CatchPanic(func() error {
		for i := range events {
			routed, e := &events[i], events[i].Event
			routed.Recipients, routed.Undecided = nil, nil
			for _, id := range r.candidates(&e.Facts) {
				s := r.byID[id]
				if s == nil || (only != "" && only != id) || (e.Tenant != "" && e.Tenant != s.Tenant) {
					continue
				}
				admitted, err := s.admits(&e.Facts)
				if err != nil {
					routed.Undecided = append(routed.Undecided, model.FilterFailure{Subscription: s.Seq, Message: model.Clip(err.Error())})
					failed(s, e, err)
				}
				if admitted {
					active := err == nil && (s.Active || s.AwaySince.After(awayLimit))
					routed.Recipients = append(routed.Recipients, model.Recipient{Subscription: s.Seq, Tenant: s.TenantID, Active: active, Keyed: s.Keyed()})
				}
			}
		}
		return nil
	})
}

// candidates asks the router, and names each subscription once.
func (r *Registry) candidates(e *model.Facts) []string {
	ids := r.Router.Route(e)
	// A sender that the event does not involve matches in that role alone.
	if e.Sender != "" && !slices.Contains(e.Accounts, e.Sender) {
		bySender := *e
		bySender.Accounts, ids = []string{e.Sender}, slices.Clone(ids)
		for _, id := range r.Router.Route(&bySender) {
			if s := r.byID[id]; s != nil && s.Settings.Role == route.Sender {
				ids = append(ids, id)
			}
		}
	}
	if len(ids) > 1 {
		ids = slices.Compact(slices.Sorted(slices.Values(ids)))
	}
	return ids
}

func (s *Subscription) admits(e *model.Facts) (admitted bool, _ error) {
	if s.filter == nil {
		return true, s.broken
	}
	err := model.CatchPanic(func() (err error) {
		admitted, err = s.filter(e, s.ID)
		return err
	})
	return admitted && err == nil, err
}

func (r *Registry) filterFailed(s *Subscription, e *model.Event, err error) {
	r.complaints.Do(func() {
		r.Log.Warn("a filter failed on an event, which therefore does not match", s.Attr(), "event_id", e.ID, "error", err)
	})
	for _, h := range r.Observers.List() {
		if h.FilterFailed != nil {
			h.FilterFailed(s.ID, err)
		}
	}
}

// Affected returns the subscriptions that an event of one of the types could match
// if it involved one of the accounts, in any role and under any tag.
func (r *Registry) Affected(types, accounts []string) (seqs []int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, account := range accounts {
		for _, name := range types {
			for _, id := range r.Router.Route(&model.Facts{Type: name, Payload: []byte("{}"), Accounts: []string{account}, Sender: account, Receiver: account}) {
				if s := r.byID[id]; s != nil {
					seqs = append(seqs, s.Seq)
				}
			}
		}
		for _, s := range r.byID {
			if _, found := slices.BinarySearch(s.tagged, account); found {
				seqs = append(seqs, s.Seq)
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(seqs)))
}
