package main

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// routing compares runs that deliver the same events, one webhook for each,
// beside few or many webhooks that watch other accounts.
func (b *bench) routing() *table {
	var accounts []string
	for _, events := range b.ledgers.found {
		for _, e := range events {
			accounts = append(accounts, e.Accounts...)
		}
	}
	watching := func(accounts []string) string {
		return `"max_in_flight": 64, "account_filters": ["` + strings.Join(accounts, `","`) + `"]`
	}
	t := newTable("Sender", "Webhooks of 100 accounts", "An event, until its delivery is recorded", "Over that with 10", "Peak memory", "Over the baseline's", "Peak after a restart")
	var few time.Duration
	var baseline int64
	run := func(who sender, webhooks int) (cost time.Duration, memory int64) {
		d := b.startDaemon(b.stores()[0], who)
		defer d.close()
		d.subscribe(b.receiver.url, watching(accounts))
		for w := 1; w < webhooks; w++ {
			others := make([]string, 100)
			for a := range others {
				others[a] = xrpltest.Address(fmt.Sprint(w, "/", a))
			}
			d.subscribe(b.receiver.url, watching(others))
		}
		l := d.prepare(b.count(20_000), 1)
		finish := d.profile(fmt.Sprint("routing-", webhooks), b.span(3*time.Second))
		cost, memory = d.send(l)/time.Duration(l.deliveries), d.peakMemory()
		finish()
		d.stop(syscall.SIGTERM)
		d.start()
		d.chain.Add(d.chain.upTo(d.chain.events + b.count(5_000))...)
		b.await(func() bool { return d.stats().Delivered == d.chain.events })
		t.row(d.String(), whole(webhooks), micros(cost), ratio(cost, few), megabytes(memory), ratio(memory, baseline), megabytes(d.peakMemory()))
		return cost, memory
	}
	many, ofBaseline := max(10, b.count(10_000)), int64(0)
	if b.Baseline != "" {
		_, ofBaseline = run(b.withBaseline()[0], many)
	}
	few, _ = run(b.ours(), 10)
	baseline = ofBaseline
	run(b.ours(), many)
	return t
}

func (b *bench) footprint() *table {
	t := newTable("What", "Memory", "And")
	b.idle(t)
	b.backlog(t)
	b.classify(t)
	return t
}

func (b *bench) idle(t *table) {
	var daemons []*daemon
	for _, s := range b.stores() {
		d := b.startDaemon(s, b.ours())
		defer d.close()
		d.subscribeMany(10)
		d.deliver(1, 10)
		daemons = append(daemons, d)
	}
	b.sleep(b.span(3 * time.Second))
	used, start := each(daemons, (*daemon).meter), time.Now()
	b.sleep(b.span(5 * time.Second))
	for i, d := range daemons {
		t.row(fmt.Sprint("Ten webhooks and nothing to do, on ", d.db.store), megabytes(d.memory()), fmt.Sprintf("%.2f%% of a core", 100*float64(used[i]())/float64(time.Since(start))))
	}
}

func (b *bench) backlog(t *table) {
	d := b.startDaemon(b.stores()[0], b.ours())
	defer d.close()
	d.hold(b.count(1_000_000))
	b.sleep(b.span(time.Second))
	s := d.stats()
	t.row(fmt.Sprintf("%s deliveries waiting on %s, at the peak", whole(s.Total-s.Delivered), d.db.store), megabytes(d.peakMemory()))
}

func (b *bench) classify(t *table) {
	file := must(os.Create(filepath.Join(b.dir, "ledgers.jsonl")))
	defer os.Remove(file.Name())
	c, size := b.ledgers.chain(xrpltest.ServerConfig{}), 0
	c.Close()
	for size < b.count(250e6) {
		size += must(file.Write(append(c.repeat().JSON(2), '\n')))
	}
	check(file.Close())

	// Standard input is the last "file", which keeps the process there to be looked at.
	cmd := exec.CommandContext(b.ctx, b.Daemon, "classify", file.Name(), "-")
	in, out := must(cmd.StdinPipe()), bufio.NewScanner(must(cmd.StdoutPipe()))
	out.Buffer(nil, 16<<20)
	start := time.Now()
	check(cmd.Start())
	for events := 0; events < c.events && out.Scan(); events++ {
	}
	t.row(fmt.Sprintf("`xrnotifyd classify` on a file of %s, at the peak", megabytes(int64(size))),
		megabytes(process(cmd.Process.Pid).peakMemory()), megabytes(int64(float64(size)/time.Since(start).Seconds()))+" a second")
	check(in.Close())
	check(cmd.Wait())
}
