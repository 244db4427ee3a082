package main

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

func (b *bench) idle(s store) {
	d := b.startDaemon(s)
	defer d.close()
	d.subscribeMany(10)
	d.deliver(1, 10)
	b.sleep(b.span(5 * time.Second))
	before, start := d.cpu(), time.Now()
	b.sleep(b.span(20 * time.Second))
	fmt.Printf("  %-10s %.0f MB, %.2f%% of one core\n", s, megabytes(d.cmd.Process.Pid, "VmRSS"), 100*float64(d.cpu()-before)/float64(time.Since(start)))
}

func (b *bench) backlog() {
	const webhooks = 10
	d := b.startDaemon(onSQLite)
	defer d.close()
	for range webhooks {
		d.subscribe(b.receiver.url, `"rate_limit": 1`)
	}
	d.chain.Add(d.chain.upTo(b.count(1_000_000) / webhooks)...)
	b.await(func() bool { return d.stats().Total == d.chain.events*webhooks })
	b.sleep(b.span(5 * time.Second))
	s := d.stats()
	fmt.Printf("  %d deliveries waiting: peak memory %.0f MB\n", s.Total-s.Delivered, d.peakMemory())
}

func (b *bench) classify() {
	file := must(os.Create(filepath.Join(b.dir, "ledgers.jsonl")))
	defer os.Remove(file.Name())
	c, size := b.ledgers.chain(), 0
	c.Close()
	for size < b.count(1e9) {
		size += must(file.Write(append(c.upTo(c.events + 1)[0].JSON(2), '\n')))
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
	fmt.Printf("  a file of %d MB: peak memory %.0f MB, %.0f MB a second\n", size/1e6, megabytes(cmd.Process.Pid, "VmHWM"), float64(size)/1e6/time.Since(start).Seconds())
	check(in.Close())
	check(cmd.Wait())
}

// retention keeps up a steady load for several times the retention. PostgreSQL
// reuses space only after a vacuum, and autovacuum comes once a minute.
func (b *bench) retention(s store) {
	keep, run := b.span(10*time.Second), b.span(80*time.Second)
	if s == onPostgres {
		run *= 4
	}
	d := b.startDaemon(s, "--retention", keep.String(), "--unmatched-retention", (keep / 2).String())
	defer d.close()
	d.subscribeMany(1)
	const eventsASecond, samples = 2000, 8
	fmt.Printf("  %-10s MB every %s, at %d events a second kept for %s:", s, run/samples, eventsASecond, keep)
	start := time.Now()
	for sample := range samples {
		for time.Since(start) < run*time.Duration(sample+1)/samples {
			d.chain.Add(d.chain.upTo(int(time.Since(start).Seconds() * eventsASecond))...)
			b.sleep(20 * time.Millisecond)
		}
		fmt.Printf(" %d", d.size()/1e6)
	}
	fmt.Printf("; %d delivered\n", d.stats().Delivered)
}
