package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

const (
	adminKey = "the-key-of-a-throwaway-database"
	secret   = "whsec_YmVuY2htYXJrLWJlbmNobWFyay1iZW5jaG1hcmstMDA="

	ourName, baselineName = "xrnotifyd", "Baseline"
)

// sender is a build of the daemon, with the kind of server that it follows.
type sender struct {
	name, program string
	server        xrpltest.ServerConfig
}

func (b *bench) oursFrom(f form) sender {
	return sender{ourName, b.Daemon, xrpltest.ServerConfig{JSONOnly: f == inJSON}}
}

func (b *bench) ours() sender { return b.oursFrom(b.Forms[0]) }

// withBaseline puts the baseline, if there is one, before other senders.
func (b *bench) withBaseline(others ...sender) []sender {
	if b.Baseline == "" {
		return others
	}
	return append([]sender{{baselineName, b.Baseline, b.ours().server}}, others...)
}

func (b *bench) senders() []sender { return b.withBaseline(each(b.Forms, b.oursFrom)...) }

// daemon is xrnotifyd on a new database, following a chain of its own. But for
// what the benchmark cannot do without, its settings are the defaults.
type daemon struct {
	*bench
	process
	sender sender
	chain  *chain
	db     database
	args   []string
	// form is how it says that it reads ledgers.
	form            form
	cmd             *exec.Cmd
	url, metricsURL string
}

func (b *bench) startDaemon(s store, who sender, args ...string) (d *daemon) {
	d = &daemon{bench: b, sender: who, chain: b.ledgers.chain(who.server), db: b.makeDatabase(s), args: args}
	defer func() {
		if d.form == "" {
			d.close()
		}
	}()
	d.start()
	if d.awaitLedger(firstLedger) == "" {
		d.form = inJSON
	} else {
		d.form = inBinary
	}
	return d
}

func (d *daemon) String() string {
	return fmt.Sprint(d.sender.name, ", from ", strings.Replace(string(d.form), "json", "JSON", 1))
}

func (d *daemon) start() {
	cmd := exec.CommandContext(d.ctx, d.sender.program, append([]string{
		"serve", "--db", d.db.address, "--xrpl-url", d.chain.URL(), "--from-ledger", strconv.Itoa(firstLedger), "--listen", "127.0.0.1:0",
		"--metrics-listen", "127.0.0.1:0", "--pprof", "--allow-private-targets", "--api-rate-limit", "0", "--log-format", "json",
	}, d.args...)...)
	cmd.Env = append(os.Environ(), "XRNOTIFY_ADMIN_KEY="+adminKey)
	log := bufio.NewScanner(must(cmd.StderrPipe()))
	check(cmd.Start())
	d.cmd, d.process, d.url = cmd, process(cmd.Process.Pid), ""
	for d.url == "" && log.Scan() {
		var line struct{ Level, Msg, URL string }
		if json.Unmarshal(log.Bytes(), &line) != nil || line.Level == "ERROR" {
			fmt.Fprintln(os.Stderr, log.Text())
		}
		if base, isMetrics := strings.CutSuffix(line.URL, "/metrics"); isMetrics {
			d.metricsURL = base
		} else if strings.HasPrefix(line.Msg, "serving") {
			d.url = line.URL
		}
	}
	go func() {
		for log.Scan() {
			if text := log.Text(); strings.Contains(text, `"level":"ERROR"`) || !strings.HasPrefix(text, "{") {
				fmt.Fprintln(os.Stderr, text)
			}
		}
	}()
	if d.url == "" {
		check(errors.New("the daemon did not start"))
	}
}

func (d *daemon) stop(how syscall.Signal) {
	if d.cmd != nil {
		_ = d.cmd.Process.Signal(how) // an interrupt may have ended it first
		_ = d.cmd.Wait()
	}
}

func (d *daemon) close() {
	d.stop(syscall.SIGTERM)
	d.chain.Close()
	d.db.drop()
}

// call makes a request of the API, and decodes the answer if into is not nil.
func (d *daemon) call(method, path, body string, into any) {
	request := must(http.NewRequestWithContext(d.ctx, method, d.url+path, strings.NewReader(body)))
	request.Header.Set("X-XRNotify-Key", adminKey)
	answer, err := http.DefaultClient.Do(request)
	check(err)
	defer answer.Body.Close()
	text := must(io.ReadAll(answer.Body))
	if answer.StatusCode >= http.StatusMultipleChoices {
		check(fmt.Errorf("%s %s: %s", method, path, text))
	}
	if into != nil {
		check(json.Unmarshal(text, into))
	}
}

// awaitLedger waits until a ledger has been read, and returns how it was verified, if at all.
func (d *daemon) awaitLedger(index uint64) (verified string) {
	var status struct {
		Source struct {
			LedgerIndex uint64 `json:"ledger_index"`
			Verified    string
		}
	}
	d.await(func() bool {
		d.call(http.MethodGet, "/v1/status", "", &status)
		return status.Source.LedgerIndex >= index
	})
	return strings.TrimPrefix(status.Source.Verified, "none")
}

// subscribe makes a webhook for the 23 types of "*", with more settings as JSON members.
func (d *daemon) subscribe(to, settings string) (id string) {
	return d.subscribeTo("*", to, settings)
}

func (d *daemon) subscribeTo(eventType, to, settings string) (id string) {
	var made struct{ ID string }
	d.call(http.MethodPost, "/v1/webhooks", fmt.Sprintf(`{"url": %q, "secret": %q, "event_types": [%q], %s}`, to, secret, eventType, settings), &made)
	return made.ID
}

// subscribeMany makes n webhooks that share the yardstick's concurrency, but have
// no less than the default.
func (d *daemon) subscribeMany(n int) (ids []string) {
	for range n {
		ids = append(ids, d.subscribe(d.receiver.url, fmt.Sprintf(`"max_in_flight": %d`, max(inFlight/n, 16))))
	}
	return ids
}

type stats struct{ Total, Delivered int }

func (d *daemon) stats() (s stats) {
	d.call(http.MethodGet, "/v1/deliveries/stats", "", &s)
	return s
}

// load is ledgers that have been prepared, and the deliveries that they make.
type load struct {
	ledgers    []xrpltest.Ledger
	deliveries int
}

// prepare makes ledgers up to that many events, each of which matches that many webhooks.
func (d *daemon) prepare(events, webhooks int) load {
	before := d.chain.events
	made := d.chain.upTo(events)
	d.chain.prepare(d.form, made...)
	return load{made, (d.chain.events - before) * webhooks}
}

// send returns how long it takes until every delivery has been received and recorded.
func (d *daemon) send(l load) time.Duration {
	received, recorded, start := d.receiver.count(), d.stats().Delivered, time.Now()
	d.chain.announce(l.ledgers...)
	d.await(func() bool {
		return d.receiver.count()-received >= l.deliveries && d.stats().Delivered-recorded >= l.deliveries
	})
	took := time.Since(start)
	if got := d.receiver.count() - received; got != l.deliveries {
		check(fmt.Errorf("the receiver got %d requests for %d deliveries", got, l.deliveries))
	}
	return took
}

func (d *daemon) deliver(events, webhooks int) time.Duration {
	return d.send(d.prepare(events, webhooks))
}

// store has the daemon read ledgers that no webhook wants.
func (d *daemon) store(ledgers ...xrpltest.Ledger) {
	d.chain.Add(ledgers...)
	last := ledgers[len(ledgers)-1].Index()
	d.awaitLedger(last)
	d.await(func() bool {
		var found struct{ Data []json.RawMessage }
		d.call(http.MethodGet, fmt.Sprint("/v1/events?limit=1&ledger_min=", last), "", &found)
		return len(found.Data) > 0
	})
}
