package dashboard

import "github.com/xrnotifyd/xrnotify/pipeline"

func (v *visit) showReplayForm(f *form, cause error) error {
	ref, err := v.webhookRef(v.id())
	if err != nil {
		return err
	}
	if ref.Deleted {
		return refusal(pipeline.ErrNotFound, "there is no such webhook")
	}
	return v.showForm(page{name: "replay_new", Title: "Replay events", Section: "endpoints", Form: f, Data: ref}, cause)
}

func (v *visit) newReplay() error { return v.showReplayForm(v.queried(), nil) }

func (v *visit) startReplay() error {
	f := v.posted()
	req := pipeline.ReplayRequest{SubscriptionID: v.id(), Filter: &pipeline.ReplayFilter{
		Types: f.list("event_types"), Accounts: f.list("accounts"), Since: f.time("since"), Until: f.time("until"),
		LedgerMin: f.whole("ledger_min", 63), LedgerMax: f.whole("ledger_max", 63),
	}}
	if ids := f.list("event_ids"); len(ids) > 0 {
		req.EventIDs, req.Filter = ids, nil
		for _, name := range []string{"event_types", "accounts", "since", "until", "ledger_min", "ledger_max"} {
			if f.text(name) != "" {
				f.reject(name, "leave this empty, or else the event ids")
			}
		}
	}
	if err := f.err(); err != nil {
		return v.showReplayForm(f, err)
	}
	replay, err := v.client.StartReplay(v.ctx, req)
	if err != nil {
		return v.showReplayForm(f, err)
	}
	return v.redirect(v.d.path("replays", replay.ID))
}

type replayPage struct {
	pipeline.Replay
	Webhook webhookRef
	Percent int64
}

func (v *visit) replay() error {
	r, err := v.client.Replay(v.ctx, v.id())
	if err != nil {
		return err
	}
	ref, err := v.webhookRef(r.SubscriptionID)
	if err != nil {
		return err
	}
	return v.show(page{name: "replay", Title: "Replay", Section: "endpoints", Data: replayPage{r, ref, percentDone(r)}})
}

// percentDone goes by ledgers for a range of them, whose events are not known ahead.
func percentDone(r pipeline.Replay) int64 {
	switch {
	case r.Status == pipeline.ReplayCompleted:
		return 100
	case r.LedgerMin != 0 && r.LedgerDone >= r.LedgerMin:
		return int64(100 * (r.LedgerDone - r.LedgerMin + 1) / (r.LedgerMax - r.LedgerMin + 1))
	case r.LedgerMin == 0 && r.Total > 0:
		return 100 * (r.Processed + r.Failed) / r.Total
	}
	return 0
}

func (v *visit) cancelReplay() error {
	if _, err := v.client.CancelReplay(v.ctx, v.id()); err != nil {
		return err
	}
	return v.redirect(v.d.path("replays", v.id()))
}
