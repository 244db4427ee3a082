package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"syscall"
	"time"
)

const riverName = "River"

// round is how one sender did once.
type round struct {
	sender          string
	rate, yardstick float64
	memory          int64
	// The processor time of a delivery.
	own, database, receiver, server time.Duration
}

func (r round) share() float64 { return r.rate / r.yardstick }

// clock measures work that makes a number of deliveries.
func (b *bench) clock(db database, senders []process, deliveries int, work func() time.Duration) round {
	database, own, receiver, server := meter(db.backends), meter(func() []process { return senders }), b.receiver.meter(), self.meter()
	took, n := work(), time.Duration(deliveries)
	return round{
		rate: float64(deliveries) / took.Seconds(), memory: slices.Max(each(senders, process.peakMemory)),
		own: own() / n, receiver: receiver() / n, server: server() / n, database: database() / n,
	}
}

// takeTurns has the contenders run one after another, again and again. It takes
// the yardstick between any two, since a shared machine drifts.
func (b *bench) takeTurns(turns int, contenders []func() round) (rounds [][]round) {
	rounds = make([][]round, len(contenders))
	before := b.yardstick()
	for range turns {
		for i, run := range contenders {
			r, after := run(), b.yardstick()
			r.yardstick, before = (before+after)/2, after
			rounds[i] = append(rounds[i], r)
			progress("%-24s %.2f, with %s of processor time for each delivery", r.sender, r.share(), micros(r.own+r.database))
		}
	}
	return rounds
}

// against is the median of one sender's rate over another's in the same turn.
func against(ours, theirs []round) string {
	var ratios []float64
	for i := range theirs {
		ratios = append(ratios, ours[i].rate/theirs[i].rate)
	}
	if ratios == nil || ours[0].sender == theirs[0].sender {
		return ""
	}
	return ratio(median(ratios), 1)
}

func shares(rounds []round) string {
	all := each(rounds, round.share)
	return fmt.Sprintf("%.2f (%.2f to %.2f)", median(all), slices.Min(all), slices.Max(all))
}

func rates(rounds []round) string {
	return whole(median(each(rounds, func(r round) float64 { return r.rate })))
}

func peak(rounds []round) string {
	return megabytes(slices.Max(each(rounds, func(r round) int64 { return r.memory })))
}

func costs(rounds []round) string {
	cost := func(of func(round) time.Duration) float64 { return 1000 * ms(median(each(rounds, of))) }
	return fmt.Sprintf("%.0f + %.0f + %.0f + %.0f",
		cost(func(r round) time.Duration { return r.own }), cost(func(r round) time.Duration { return r.database }),
		cost(func(r round) time.Duration { return r.receiver }), cost(func(r round) time.Duration { return r.server }))
}

const costsHeading = "µs of sender + PostgreSQL + receiver + server"

func (b *bench) throughput() *table {
	t := newTable("Database", "Webhooks", "Sender", "Share of bare HTTP", "A second", "Times baseline", "Times River", "Peak memory", costsHeading)
	var river string
	if !b.NoRiver {
		river = b.build("river", "cmd/xrnbench/river", ".")
	}
	for _, s := range b.stores() {
		for i, webhooks := range b.Webhooks {
			deliveries := b.count(max(20_000, 4_000*webhooks))
			contenders := each(b.senders(), func(who sender) func() round {
				return func() round { return b.daemonRound(s, who, 1, webhooks, deliveries) }
			})
			// A job is a job to River, however many webhooks there are.
			withRiver := river != "" && i == 0
			if withRiver {
				contenders = append(contenders, func() round { return b.riverRound(s, river, deliveries) })
			}
			progress("%s, %d webhooks", s, webhooks)
			rounds := b.takeTurns(b.Rounds, contenders)
			var baseline, rival []round
			if b.Baseline != "" {
				baseline = rounds[0]
			}
			if withRiver {
				rival = rounds[len(rounds)-1]
			}
			for _, r := range rounds {
				t.row(string(s), whole(webhooks), r[0].sender, shares(r), rates(r), against(r, baseline), against(r, rival), peak(r), costs(r))
			}
		}
	}
	return t
}

func (b *bench) daemonRound(s store, who sender, nodes, webhooks, deliveries int) round {
	d := b.startDaemon(s, who)
	defer d.close()
	processes := []process{d.process}
	for range nodes - 1 {
		node := *d
		node.start()
		defer node.stop(syscall.SIGTERM)
		processes = append(processes, node.process)
	}
	if nodes > 1 {
		b.sleep(b.span(time.Second)) // they share out the work
	}
	d.subscribeMany(webhooks)
	l := d.prepare(max(1, deliveries/webhooks), webhooks)
	if nodes == 1 {
		defer d.profile(fmt.Sprint("throughput-", webhooks), time.Duration(deliveries)*time.Second/5000)()
	}
	r := b.clock(d.db, processes, l.deliveries, func() time.Duration { return d.send(l) })
	r.sender = d.String()
	return r
}

func (b *bench) riverRound(s store, program string, jobs int) round {
	db := b.makeDatabase(s)
	defer db.drop()
	cmd := exec.CommandContext(b.ctx, program, "-db", db.address, "-url", b.receiver.url, "-secret", secret, "-body", plainBody, "-jobs", strconv.Itoa(jobs))
	in, out := must(cmd.StdinPipe()), bufio.NewScanner(must(cmd.StdoutPipe()))
	cmd.Stderr = os.Stderr
	check(cmd.Start())
	defer func() {
		in.Close()
		_ = cmd.Wait() // it has said why on its standard error
	}()
	awaitLine := func() {
		if !out.Scan() {
			check(errors.New("the River sender has stopped"))
		}
	}
	awaitLine()
	received := b.receiver.count()
	r := b.clock(db, []process{process(cmd.Process.Pid)}, jobs, func() time.Duration {
		start := time.Now()
		must(io.WriteString(in, "start\n"))
		awaitLine()
		return time.Since(start)
	})
	if got := b.receiver.count() - received; got != jobs {
		check(fmt.Errorf("the receiver got %d requests for River's %d jobs", got, jobs))
	}
	r.sender = riverName
	return r
}

func (b *bench) nodes() *table {
	t := newTable("Nodes", "Share of bare HTTP", "A second", "Times one node", "Peak memory of a node", costsHeading)
	if b.Postgres == "" {
		return t
	}
	const webhooks = 10
	sizes := []int{1, 3}
	rounds := b.takeTurns(b.Rounds, each(sizes, func(nodes int) func() round {
		return func() round {
			r := b.daemonRound(onPostgres, b.ours(), nodes, webhooks, b.count(20_000))
			r.sender = whole(nodes)
			return r
		}
	}))
	for _, r := range rounds {
		t.row(r[0].sender, shares(r), rates(r), against(r, rounds[0]), peak(r), costs(r))
	}
	return t
}

// hold makes deliveries that wait, for ten webhooks that are too slow for them.
func (d *daemon) hold(deliveries int) (ids []string) {
	const webhooks = 10
	for range webhooks {
		ids = append(ids, d.subscribe(d.receiver.url, `"rate_limit": 1`))
	}
	d.chain.Add(d.chain.upTo(max(1, deliveries/webhooks))...)
	d.await(func() bool { return d.stats().Total == d.chain.events*webhooks })
	return ids
}

func (b *bench) recovery() *table {
	t := newTable("Database", "Deliveries waiting", "Until it delivers", "Until all are delivered", "For each, in between", "Against the smaller", "Peak memory")
	for _, s := range b.stores() {
		var smaller time.Duration
		for _, deliveries := range []int{10_000, 100_000} {
			func() {
				d := b.startDaemon(s, b.ours())
				defer d.close()
				ids, before := d.hold(b.count(deliveries)), d.stats()
				d.stop(syscall.SIGKILL)
				start, waiting := time.Now(), before.Total-before.Delivered
				d.start()
				defer d.profile("recovery", time.Duration(waiting)*time.Second/10_000)()
				for _, id := range ids {
					d.call(http.MethodPatch, "/v1/webhooks/"+id, `{"rate_limit": null}`, nil)
				}
				restarted := d.receiver.count()
				b.await(func() bool { return d.receiver.count() > restarted || d.stats().Delivered == before.Total })
				resumed := time.Since(start)
				for d.stats().Delivered < before.Total {
					b.sleep(20 * time.Millisecond)
				}
				took := time.Since(start)
				cost := (took - resumed) / time.Duration(max(1, waiting))
				t.row(string(s), whole(waiting), seconds(resumed), seconds(took), micros(cost), ratio(cost, smaller), megabytes(d.peakMemory()))
				smaller = cost
			}()
		}
	}
	return t
}
