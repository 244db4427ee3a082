package dashboard

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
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

func TestAnOperatorMendsADeliveryInChromium(t *testing.T) {
	ledgers := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
	server := rig.Must(xrpltest.NewServer(xrpltest.ServerConfig{}, ledgers.Next()))(t)
	t.Cleanup(server.Close)
	source := rig.Must(xrpl.New(xrpl.Config{URLs: []string{server.URL()}, Logger: slog.New(slog.DiscardHandler)}))(t)
	s := newSite(t, Config{Logger: slog.New(slog.DiscardHandler)}, pipeline.WithSource(source), pipeline.WithClassifier(xrplevents.New()))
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
	b.do(chromedp.SendKeys("#url", s.receiver), chromedp.SendKeys("#retry_schedule", "none\r"))
	b.see("whsec_")
	b.await(`location.pathname.startsWith("/endpoints/wh_")`)
	b.click(".brand")
	b.see("Nothing is failing")

	hash := rig.Must(ledgers.Pay(xrpltest.Payment{
		From: xrpltest.Address("customer"), To: xrpltest.Address("exchange"), Amount: "9000000000", Delivered: "1234500001", Memo: markup,
	}))(t)
	server.Add(ledgers.Next())
	b.see("1,234.500001 XRP") // with no reload: the feed is live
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
