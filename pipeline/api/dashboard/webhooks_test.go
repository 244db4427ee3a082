package dashboard

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/route/celfilter"
)

var shownSecret = regexp.MustCompile(`id="secret">([^<]+)`)

func TestTheLifeOfAWebhook(t *testing.T) {
	s := newSite(t, Config{})
	v := s.signIn(operatorKey)
	v.get("/").is(http.StatusOK, "Send your first webhook")
	secret := v.post("/endpoints/new", url.Values{
		"url": {s.receiver}, "name": {"deposits"}, "event_types": {rig.Sent, rig.Burned}, "account_filters": {"bob,\r\n carol"}, "account_role": {"receiver"},
		"headers": {"X-Token: hidden:value\r\n"}, "timeout": {"50s"}, "retry_schedule": {"1m, 1d"}, "max_in_flight": {"4"}, "rate_limit": {"50.5"}, "ordered": {"true"},
	}).is(http.StatusOK, "whsec_").find(shownSecret)
	made := rig.Must(s.Subscriptions(t.Context(), pipeline.SubscriptionQuery{}))(t).Items[0]
	if !made.Ordered || made.Timeout != 50*time.Second || made.MaxInFlight != 4 || made.RateLimit != 50.5 || made.Match.Role != pipeline.Receiver ||
		len(made.Match.Accounts) != 2 || !reflect.DeepEqual(made.RetrySchedule, retry.Schedule{time.Minute, day}) {
		t.Errorf("made %+v", made)
	}
	path := "/endpoints/" + made.ID
	v.get(path).is(http.StatusOK, "deposits", "carol", "X-Token", "1m, 24h").lacks(secret, "hidden:value")
	v.get(path+"/edit").is(http.StatusOK, "X-Token:", `value="coin.sent" checked`, `value="50.5"`).lacks(secret, "hidden:value")

	v.post(path+"/edit", formOf(made).Values).is(http.StatusOK, "Saved.")
	saved := rig.Must(s.Subscription(t.Context(), made.ID))(t)
	if saved.UpdatedAt = made.UpdatedAt; !reflect.DeepEqual(saved, made) {
		t.Errorf("saving an untouched form changed %+v to %+v", made, saved)
	}
	v.get(path).lacks("Saved.")

	v.post(path+"/test", url.Values{"event_type": {rig.Burned}}).is(http.StatusOK, "Test sent: failed", rig.Burned, "503")
	rig.Equal(t, "the header after an edit", s.header.Load(), "hidden:value")
	v.post(path+"/pause", nil).is(http.StatusOK, ">paused<", "Resume")
	v.post(path+"/resume", nil).is(http.StatusOK, "Resumed.").lacks(">paused<")
	v.post(path+"/rotate", url.Values{"overlap": {"soon"}}).is(http.StatusBadRequest, "verlap")
	v.post(path+"/rotate", url.Values{"overlap": {"1h"}}).is(http.StatusOK, "whsec_").lacks(secret)
	v.post(path+"/delete", nil).is(http.StatusOK, "Webhook deleted", "No webhooks yet")
	v.get(path).is(http.StatusNotFound)
}

func TestARefusedFormKeepsWhatWasTypedAndMarksTheField(t *testing.T) {
	s := newSite(t, Config{})
	v := s.signIn(operatorKey)
	for name, bad := range map[string]string{
		"url": "no address", "timeout": "soon", "retry_schedule": "1m, 99d", "max_in_flight": "-1", "rate_limit": "NaN",
		"headers": "no colon", "format": "smoke", "filter": "1 +", "sink": "absent",
	} {
		typed := url.Values{"url": {s.receiver}, "description": {markup}, "event_types": {"coin.*"}}
		typed.Set(name, bad)
		a := v.post("/endpoints/new", typed).is(http.StatusBadRequest, bad, markup, `value="coin.*" checked`)
		rig.Equal(t, "the marked field", a.find(regexp.MustCompile(`name="(\w+)"[^>]*aria-invalid`)), name)
	}
	v.post("/endpoints/new", url.Values{"url": {s.receiver}}).is(http.StatusBadRequest, "at least one event type")
	v.post("/endpoints/new", url.Values{"description": {strings.Repeat("x", maxForm)}}).is(http.StatusRequestEntityTooLarge, "8 MiB")
	v.get("/endpoints").is(http.StatusOK, "No webhooks yet")
}

func TestAnOpenFormDoesNotDropAccountsAddedMeanwhile(t *testing.T) {
	s := newSite(t, Config{})
	id, _ := s.failure()
	open := formOf(rig.Must(s.AddAccounts(t.Context(), id, "alice"))(t)).Values
	rig.Must(s.AddAccounts(t.Context(), id, "bob"))(t)
	v := s.signIn(operatorKey)
	open.Set("description", "reworded")
	v.post("/endpoints/"+id+"/edit", open).is(http.StatusOK, "reworded", "2 in all")
	open.Set("account_filters", "carol")
	v.post("/endpoints/"+id+"/edit", open).is(http.StatusBadRequest, "changed elsewhere")

	fresh := formOf(rig.Must(s.Subscription(t.Context(), id))(t)).Values
	fresh.Set("account_filters", "carol")
	v.post("/endpoints/"+id+"/edit", fresh).is(http.StatusOK, "carol", "1 in all")
}

func TestAWebhooksPageSaysWhatHoldsItBack(t *testing.T) {
	s := newSite(t, Config{}, pipeline.WithFilters(celfilter.New()), pipeline.WithSink("busy", pipeline.SinkFunc(func(context.Context, pipeline.Delivery) (pipeline.Receipt, error) {
		return pipeline.Receipt{}, retry.After(time.Hour, errors.New("busy"))
	})))
	path := "/endpoints/" + rig.Must(s.CreateSubscription(t.Context(), pipeline.Subscription{
		Sink: "busy", Match: pipeline.Match{Types: []string{"*"}, Filter: `payload.to == "bob" || payload.absent == 1`},
	}))(t).ID
	s.chain.Close(rig.Tx{ID: "a", Type: rig.Sent, To: "carol"})
	s.chain.Close(rig.Tx{ID: "b", Type: rig.Sent, To: "bob"})
	s.await(pipeline.StatusRetrying, 1)
	v := s.signIn(operatorKey)
	v.get("/endpoints").is(http.StatusOK, ">held<", "held by an error in the filter", "filter errors: 1")
	v.get(path).is(http.StatusOK, "Retry-After", "filter failed on them: 1", "absent", "Held back at ledger 1 by an error in the filter", "replay?ledger_min=1")
	v.post(path+"/waive", nil).is(http.StatusBadRequest, "the newest is 2")
	v.post(path+"/waive", url.Values{"through_ledger": {"2"}}).is(http.StatusOK, "Delivered through ledger 1", "a waiting delivery", "is still waiting")
	v.get("/deliveries?status=retrying").is(http.StatusOK, `name="include_retrying"`)
	v.post("/deliveries/retry", url.Values{"include_retrying": {"true"}}).is(http.StatusOK, "queued again: 1")
}
