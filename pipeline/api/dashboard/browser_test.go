package dashboard

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/proven"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// tab is a page in a Chromium that can reach nothing but loopback.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openChromium(t *testing.T) tab {
	program := os.Getenv("XRNOTIFY_TEST_CHROMIUM")
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		found, _ := exec.LookPath(name)
		program = cmp.Or(program, found)
	}
	if program == "" {
		pipelinetest.Unavailable(t, "there is no Chromium on PATH, and XRNOTIFY_TEST_CHROMIUM is not set")
	}
	opts := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(program), chromedp.WindowSize(1280, 900),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	for _, flag := range []string{"disable-background-networking", "disable-component-update", "disable-sync", "no-first-run", "disable-quic", "no-proxy-server"} {
		opts = append(opts, chromedp.Flag(flag, true))
	}
	ctx, giveUp := context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(giveUp)
	ctx, quit := chromedp.NewExecAllocator(ctx, opts...)
	t.Cleanup(quit)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	return tab{t, ctx}
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	rig.Check(b.t, chromedp.Do(b.ctx, steps...))
}

// await rides out the errors of a page that is being replaced.
func (b tab) await(expression string) {
	b.t.Helper()
	pipelinetest.Eventually(b.t, expression, func() bool {
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](`document.readyState == "complete" && Boolean(`+expression+`)`))
		return err == nil && holds
	})
}

func (b tab) see(text string) {
	b.t.Helper()
	b.await(fmt.Sprintf("document.body.innerText.includes(%q)", text))
}

// click finds and clicks in one step, since a live part can be replaced between two.
func (b tab) click(selector string) {
	b.t.Helper()
	b.await(fmt.Sprintf("document.querySelector(%q)?.checkVisibility()", selector))
	rig.Must(chromedp.Run(b.ctx, chromedp.Evaluate[int](fmt.Sprintf("setTimeout(() => document.querySelector(%q).click())", selector))))(b.t)
}

// hurried serves a site with its live parts refreshed ten times as often.
func hurried(t *testing.T, s *site) string {
	before, after, ok := strings.Cut(string(rig.Must(files.ReadFile("assets/dashboard.js"))(t)), "refreshEvery = 2000")
	rig.Equal(t, "the script has its interval", ok, true)
	mux := http.NewServeMux()
	mux.Handle("/", s.handler)
	mux.HandleFunc("/assets/dashboard.js", func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(w, r, "dashboard.js", time.Time{}, strings.NewReader(before+"refreshEvery = 200"+after))
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return server.URL
}

func TestAnOperatorMendsADeliveryInChromium(t *testing.T) {
	ledgers := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
	server := rig.Must(xrpltest.NewServer(xrpltest.ServerConfig{}, ledgers.Next()))(t)
	t.Cleanup(server.Close)
	source := rig.Must(xrpl.New(xrpl.Config{URLs: []string{server.URL()}, Logger: slog.New(slog.DiscardHandler)}))(t)
	s := newSite(t, Config{Logger: slog.New(slog.DiscardHandler)}, pipeline.WithSource(source), pipeline.WithClassifier(xrplevents.New()))
	s.url = hurried(t, s)
	b := openChromium(t)
	console := chromedp.Console(b.ctx)

	b.do(chromedp.Navigate(s.url), chromedp.SendKeys("#key", operatorKey+"\r"))
	b.see("Send your first webhook")
	b.see("ledger 90,000,000")
	b.await(`document.cookie == ""`)
	b.click(`a[href="/endpoints/new"]`)
	b.see("Where to send")
	b.click(`input[value="payment.xrp"]`)
	b.click("summary")
	b.await(`document.querySelector("details").open`)
	b.do(chromedp.SendKeys("#name", "shop"), chromedp.SendKeys("#url", s.receiver), chromedp.SendKeys("#timeout", "0s"), chromedp.SendKeys("#retry_schedule", "none\r"))
	b.see("whsec_")
	b.see("Warning · timeout: is 0")
	b.await(`location.pathname.startsWith("/endpoints/wh_")`)
	b.click(".brand")
	b.see("Nothing is failing")

	hash := rig.Must(ledgers.Pay(xrpltest.Payment{
		From: xrpltest.Address("customer"), To: xrpltest.Address("exchange"), Amount: "9000000000", Delivered: "1234500001", Memo: markup,
	}))(t)
	server.Add(ledgers.Next())
	b.see("1,234.500001 XRP") // with no reload: the feed is live
	b.see("payment.xrp to shop")
	b.click(`#trouble a[href^="/deliveries/dlv_"]`)
	b.see("answer " + markup)
	s.mended.Store(true)
	b.click("#retry")
	b.see("Attempt 2 delivered")

	b.do(chromedp.Navigate(s.url + "/events?tx_hash=" + strings.ToLower(hash)))
	b.click("tbody a")
	b.see("What happened")
	b.await(fmt.Sprintf(`document.querySelector("dl").innerText.includes(%q) && !window.injected && document.scripts.length == 1`, markup))
	b.do(chromedp.EmulateViewport(360, 700))
	b.await("document.documentElement.scrollWidth <= 360")

	// Breaches of the content policy are reported on the console too.
	b.await(`!console.info("the end")`)
	for message, err := range console {
		rig.Check(t, err)
		if message.Text == "the end" {
			break
		}
		if message.Type != "debug" {
			t.Errorf("console: %s: %s", message.Type, message.Text)
		}
	}

	b.click(".brand")
	b.see("Live feed")
	s.Stop()
	b.see("may be out of date")
}

// vouching passes the ledgers of a real source on with a proof for each transaction.
type vouching struct{ *xrpl.Source }

func (s vouching) Read(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) error {
	return s.Source.Read(ctx, after, proven.Feed{Feed: feed})
}

func TestSupportFindsADepositAndClosesTheBooksInChromium(t *testing.T) {
	ledgers, wallet := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly}), xrpltest.Address("exchange")
	pay := func(tag uint32) xrpltest.Ledger {
		rig.Must(ledgers.Pay(xrpltest.Payment{From: xrpltest.Address("customer"), To: wallet, Amount: "12500000", DestinationTag: &tag}))(t)
		return ledgers.Next()
	}
	server := rig.Must(xrpltest.NewServer(xrpltest.ServerConfig{}, pay(7), ledgers.Skip(99)))(t)
	t.Cleanup(server.Close)
	source := rig.Must(xrpl.New(xrpl.Config{URLs: []string{server.URL()}, StuckAfter: time.Hour, Logger: slog.New(slog.DiscardHandler)}))(t)
	s := newSite(t, Config{SignInLinks: true}, pipeline.WithSource(vouching{source}), pipeline.WithClassifier(deposits.New()))
	s.url = hurried(t, s)
	b := openChromium(t)
	b.do(chromedp.Navigate(s.url + "/signin?key=" + operatorKey))
	b.see("ledger 90,000,099")
	b.see("Verified quorum")
	hook := rig.Must(s.CreateSubscription(t.Context(), pipeline.Subscription{
		Name: "deposits", Match: pipeline.Match{Types: []string{deposits.TypeReceived}, Accounts: []string{wallet}}, RetrySchedule: retry.Schedule{},
		Endpoint: pipeline.Endpoint{URL: s.receiver, Headers: map[string]string{"X-Token": "hunter2"}},
	}))(t).ID
	issuer := xrpltest.Address("gateway")
	rig.Must(ledgers.Pay(xrpltest.Payment{From: xrpltest.Address("customer"), To: wallet, Amount: "3.25", Currency: "USD", Issuer: issuer}))(t)
	server.Add(pay(42), ledgers.Next())
	s.await(pipeline.StatusFailed, 2)

	b.do(chromedp.Navigate(s.url + "/deliveries"))
	b.see("3.25 USD " + issuer[:7])

	b.do(chromedp.SendKeys("#q", wallet+" 42\r"))
	b.await(`["12.5 XRP", "tag 42", "deposits"].every((text) => document.querySelector("#found-deliveries")?.innerText.includes(text))`)
	b.await(`!document.body.innerText.includes("USD")`)
	b.click("#found-deliveries tbody a")
	b.await(`/X-Token\s+\*+/i.test(document.querySelector("#headers")?.innerText) && !document.body.innerHTML.includes("hunter2")`)
	b.click(`dd a[href^="/events/"]`)
	b.await(`document.querySelector("#proof")`)
	b.await(`fetch(document.querySelector("#proof").href).then((answer) => answer.json()).then((proof) => { window.proof = proof })`)
	b.await(`window.proof.of.length == 64`)

	b.do(chromedp.SendKeys("#q", "deposits\r"))
	b.see("Held back at ledger 90,000,100 by a failed delivery")
	b.click("#waiver summary")
	b.click("#waive")
	b.see("Delivered through ledger 90,000,101")
	server.Add(ledgers.Next())
	b.see("Delivered through ledger 90,000,102") // with no reload

	s.mended.Store(true)
	backfill := func(lastLedger string) {
		b.do(chromedp.Navigate(s.url+"/endpoints/"+hook+"/replay?follow=accounts&ledger_min=90000000"), chromedp.SendKeys("#ledger_max", lastLedger+"\r"))
		b.see("only the ledgers in which the accounts appear")
	}
	backfill("90,000,099")
	b.see("100% done")
	b.see("read through 90,000,099")
	b.await(`/Verified\s+(hashes|quorum)/.test(document.body.innerText)`)
	s.await(pipeline.StatusDelivered, 1)
	backfill("90,000,999") // it waits for ledgers that have not closed
	b.see("read through 90,000,10")
	b.see("10% done")
	b.click("#cancel")
	b.see("cancelled")

	b.do(chromedp.Navigate(s.url + "/endpoints/new"))
	b.await(`document.querySelectorAll('input[value^="xrnotify."]').length == 5`)
	b.do(chromedp.EmulateViewport(360, 700))
	for _, path := range []string{"/endpoints", "/endpoints/" + hook, "/search?q=42", "/deliveries?status=failed"} {
		b.do(chromedp.Navigate(s.url + path))
		b.await("document.documentElement.scrollWidth <= 360")
	}
}
