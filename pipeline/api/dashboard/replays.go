package dashboard

import (
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/progress"
)

func (v *visit) showReplayForm(f *form, cause error) error {
	ref, err := v.webhookRef(v.id(), "")
	if err != nil {
		return err
	}
	if ref.Deleted {
		return refusal(pipeline.ErrNotFound, "there is no such webhook")
	}
	return v.showForm(page{name: "replay_new", Title: "Replay events", Section: "endpoints", Form: f, Data: ref}, cause)
}

var replayFilters = []string{"event_types", "accounts", "since", "until", "ledger_min", "ledger_max"}

// newReplay lets a link fill in the form.
func (v *visit) newReplay() error {
	f := v.queried()
	for _, name := range append([]string{"event_ids", "follow", "verify"}, replayFilters...) {
		v.used[name] = true
	}
	return v.showReplayForm(f, nil)
}

func (v *visit) startReplay() error {
	f := v.posted()
	req := pipeline.ReplayRequest{SubscriptionID: v.id(), Filter: &pipeline.ReplayFilter{
		Types: f.list("event_types"), Accounts: f.accountList("accounts"),
		LedgerMin: f.whole("ledger_min", 63), LedgerMax: f.whole("ledger_max", 63),
	}}
	req.Follow, req.Verify = pipeline.Follow(f.text("follow")), pipeline.Verification(f.text("verify"))
	req.Filter.Since, req.Filter.Until = f.period()
	if ids := f.list("event_ids"); len(ids) > 0 {
		req.EventIDs, req.Filter = ids, nil
		for _, name := range replayFilters {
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
}

func (v *visit) replay() error {
	r, err := v.client.Replay(v.ctx, v.id())
	if err != nil {
		return err
	}
	ref, err := v.webhookRef(r.SubscriptionID, r.SubscriptionName)
	if err != nil {
		return err
	}
	return v.show(page{name: "replay", Title: "Replay", Section: "endpoints", Data: replayPage{r, ref}})
}

func percentDone(r pipeline.Replay) int { return int(100 * progress.Of(r)) }

func (v *visit) cancelReplay() error {
	if _, err := v.client.CancelReplay(v.ctx, v.id()); err != nil {
		return err
	}
	return v.redirect(v.d.path("replays", v.id()))
}
