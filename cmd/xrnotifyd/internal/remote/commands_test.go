package remote_test

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestWebhookCommands(t *testing.T) {
	s, ann, ben := newShell(t), xrpltest.Address("ann"), xrpltest.Address("ben")
	id := s.json("webhooks create --types payment.xrp,nft.* --timeout 3s --header X-Token:a,b --description \x1b[2J\u009b\u202e --account " + ann + " --url " + s.receiver).ID
	s.shows("webhooks", "ID NAME URL", id, "payment.xrp, nft.*", `\x1b[2J`)
	s.shows("webhooks test "+id, "status delivered")
	if got := *s.received.Load(); !strings.HasPrefix(got, "a,b ") {
		t.Errorf("the receiver got %s", got)
	}
	s.shows("webhooks update "+id+" --no-active --retry-schedule none", "is_active false", "retry_schedule none", "timeout 3s", ann)
	s.shows("webhooks update "+id+" --reset timeout,retry-schedule", "is_active false", "retry_schedule -", "timeout -")
	s.fails("webhooks update "+id+" --reset timeout --timeout 1s", "both")
	s.fails("webhooks update "+id+" --account=", "--reset account")
	s.fails("webhooks update "+id+" --accounts-file -", "everyone")

	s.stdin = "\xff\xfe" + strings.Join(strings.Split("# customers\r\n"+ben+" # since May\r\n", ""), "\x00") + "\x00" // UTF-16, as PowerShell saves it
	s.shows("webhooks add-accounts "+id+" --accounts-file -", ann+", "+ben)
	s.shows("webhooks remove-accounts "+id+" "+ann, "account_filters "+ben+" ")
	s.shows("webhooks rotate-secret "+id+" --overlap 1d", "secret whsec_")
	s.answer.Store(http.StatusBadGateway)
	s.fails("webhooks test "+id, "not delivered")
	s.shows("webhooks delete "+id, "Deleted")
	s.fails("webhooks get "+id, "404 webhook_not_found")
	s.fails("webhooks create --types paymnet.xrp --url "+s.receiver, `event_types[0]: "paymnet.xrp" is not a known event type; did you mean "payment.xrp"?`)
}

func TestFromAPublishedEventToItsRetryAndReplay(t *testing.T) {
	s := newShell(t)
	s.answer.Store(http.StatusInternalServerError)
	webhook := s.json("webhooks create --types wallet.created --retry-schedule none --url " + s.receiver).ID
	s.stdin = `{"b": 1.50, "a": "<\u001b>"}`
	for i := range 3 {
		s.shows(fmt.Sprintf("events publish wallet.created - --id w/%d", i), fmt.Sprint("event_id w/", i))
	}
	count := func(status string, n int) {
		pipelinetest.Eventually(t, status+" deliveries", func() bool { return len(s.json("deliveries --all --limit 2 --status "+status).Data) == n })
	}
	count("failed", 3)
	if got := *s.received.Load(); !strings.Contains(got, `{"b":1.50,"a":"<\u001b>"}`) {
		t.Errorf("the receiver got %s", got)
	}
	s.shows("events --limit 1 --type wallet.*", "w/2", "--cursor=")
	s.shows("events get w/1", "payload.b 1.50")
	s.shows("events types", "payment.xrp false", "wallet.created true")

	delivery := s.json("deliveries list --event w/0").Data[0].ID
	s.shows("deliveries get "+delivery, "status failed", "ATTEMPT STATUS", "1 failed 500")
	s.answer.Store(http.StatusOK)
	s.fails("deliveries retry", "either")
	s.shows("deliveries retry "+delivery, "status pending")
	s.shows("deliveries retry --failed --since 2001-01-01", "retried 2")
	count("delivered", 3)
	s.shows("deliveries stats --period 1h --webhook "+webhook, "period 1h", "success_rate 100")

	s.fails("replay start --webhook "+webhook, "say what to replay")
	s.shows("replay start --all --webhook "+webhook, "[##############################] 100% 3 events", "status completed")
	s.shows("replay start --until 2001-01-01 --webhook "+webhook, "processed_events 0")
	s.fails("replay start --event nope --webhook "+webhook, "not in the event log")
	job := s.json("replay start --no-wait --event w/1 --webhook " + webhook).JobID
	s.shows("replay get --wait "+job, "processed_events 1")
	s.shows("replay", job)
	s.fails("replay cancel "+job, "already completed")
}

func TestKeysStatusAndQuarantine(t *testing.T) {
	s := newShell(t)
	key := s.json("api-keys create --name ci --scopes events:read --tenant acme --expires-at 2999-01-01")
	s.shows("api-keys", "ci acme events:read 2999-01-01T00:00:00Z")
	s.shows("status --key "+key.Key, "source.state none", "version v-test")
	s.shows("quarantine", "TX HASH")
	s.shows("quarantine retry", "released 0")
	s.fails("quarantine --key "+key.Key, "operator")
	s.shows("api-keys revoke "+key.ID, "Revoked")
	s.fails("status --key "+key.Key, "api_key_revoked")
}

func TestFlagsGoAnywhereAndFallBackToTheEnvironment(t *testing.T) {
	s := newShell(t)
	t.Setenv("XRNOTIFY_ADMIN_KEY", "not-the-one-to-use")
	s.shows("status", "v-test")
	s.check(os.Unsetenv("XRNOTIFY_KEY"))
	t.Setenv("XRNOTIFY_ADMIN_KEY", operatorKey)
	s.shows("status", "v-test")
	s.check(os.Unsetenv("XRNOTIFY_ADMIN_KEY"))
	s.fails("status", "give --key")

	t.Setenv("XRNOTIFY_SERVER", s.receiver)
	s.fails("status", "check --server")
	flags := "--json --server " + s.server + "/ --key=" + operatorKey
	for _, line := range []string{flags + " webhooks list", "webhooks " + flags + " list", "webhooks list " + flags, "webhooks " + flags} {
		s.shows(line, `"data": []`)
	}
}

func TestTheKeyFollowsNoRedirect(t *testing.T) {
	s := newShell(t)
	mover := serve(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, s.receiver, http.StatusFound) })
	s.fails("status --server "+mover, "302")
	if s.received.Load() != nil {
		t.Error("the redirect was followed")
	}
}

func TestWarningsGoToStandardErrorAndStayInTheJSON(t *testing.T) {
	s, ann := newShell(t), xrpltest.Address("ann")
	s.stdin = "\ufeffName;Kunde\r\n\"Ann; A\";" + ann + "\r\n"
	s.shows("webhooks create --name deposits --types payment.xrp --accounts-file - --timeout 0s --header A:1 --header A:2 --url "+s.receiver, "name deposits", ann,
		"warning: standard input: line 1: has no address", "warning: timeout: is 0", "warning: --header: A is given more than once")
	id := s.json("webhooks").Data[0].ID
	stdout, stderr, err := s.try("webhooks update " + id + " --reset account")
	if s.check(err); strings.Contains(stdout, "warning") || !strings.Contains(stderr, "every account's events") {
		t.Errorf("it printed %s and %s", stdout, stderr)
	}
	s.shows("deliveries --json --since 2025-01-15 --until 2025-01-15", `"field": "until"`, "warning: until")
	s.shows("replay start --all --until 2001-01-01 --webhook "+id, "warning: --all")
	s.shows("events publish wallet.created {} --id once")
	s.shows("events publish wallet.created {} --id once", "nothing is sent")
	s.fails("webhooks update "+id+" --description \xff", "not UTF-8")
}
