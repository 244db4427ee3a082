//go:build unix

package main

import (
	"database/sql"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// cluster is three daemons on one PostgreSQL database, with three webhooks.
type cluster struct {
	t        *testing.T
	db       string
	network  *network
	receiver *receiver
	args     []string
	nodes    []*process
}

// Three clusters at a time stay within PostgreSQL's default of 100 connections:
// the two that sit out leases, and one of those that take turns.
var turn sync.Mutex

func takeTurn(t *testing.T) {
	t.Parallel()
	turn.Lock()
	t.Cleanup(turn.Unlock)
}

func newCluster(t *testing.T, via func(db string) string) *cluster {
	c := &cluster{t: t, db: pipelinetest.PostgresURL(t), network: newNetwork(t, 2), receiver: newReceiver(t, nil)}
	c.args = c.network.args("--config", c.receiver.config(t, "/a", "/b", "/ordered, ordered: true"))
	c.startNodes(via(c.db))
	return c
}

func direct(db string) string { return db }

func (c *cluster) startNodes(db string) {
	c.nodes = nil
	for range 3 {
		c.nodes = append(c.nodes, launch(c.t, nil, serveArgs(c.t, db, c.args...)...))
	}
	for _, node := range c.nodes {
		node.serving()
	}
}

// leader returns the index of the node that most recently took the source.
func (c *cluster) leader() (index int) {
	pipelinetest.Eventually(c.t, "a leader", func() bool {
		index = slices.IndexFunc(c.nodes, func(p *process) bool {
			log := p.stderr.String()
			return strings.LastIndex(log, "now reads the source") > strings.LastIndex(log, "joining again")
		})
		return index >= 0
	})
	return index
}

// flow closes ledgers, and returns while their deliveries are under way.
func (c *cluster) flow() {
	before := len(c.network.events)
	c.network.close(c.t, 4)
	pipelinetest.Eventually(c.t, "new deliveries", func() bool {
		return slices.ContainsFunc(c.receiver.all(), func(got request) bool { return slices.Contains(c.network.events[before:], got.eventID) })
	})
}

// finish checks that nothing is lost, and that each event has one delivery for each webhook.
func (c *cluster) finish() {
	c.network.close(c.t, 2)
	c.nodes[0].awaitDelivered(3 * len(c.network.events))
	for _, node := range c.nodes {
		node.stop()
	}
	oneRowEach(c.t, c.db, c.network.events, 3)
	sameSet(c.t, "/a", c.receiver.taken("/a"), c.network.events)
	sameSet(c.t, "/b", c.receiver.taken("/b"), c.network.events)
	if !slices.Equal(c.receiver.taken("/ordered"), c.network.events) {
		c.t.Error("the ordered webhook got its events out of order")
	}
}

func TestNodesAreKilledInTurn(t *testing.T) {
	t.Parallel()
	c := newCluster(t, direct)
	for originals := slices.Clone(c.nodes); len(originals) > 0; {
		c.flow()
		victim := c.nodes[c.leader()]
		if !slices.Contains(originals, victim) {
			victim = originals[0]
		}
		victim.kill()
		originals = slices.DeleteFunc(originals, func(p *process) bool { return p == victim })
		c.nodes[slices.Index(c.nodes, victim)] = serve(t, c.db, c.args...)
	}
	c.finish()
}

func TestAPausedLeaderWakesUpHarmlessly(t *testing.T) {
	t.Parallel()
	c := newCluster(t, direct)
	c.flow()
	leader := c.leader()
	paused, other := c.nodes[leader], c.nodes[(leader+1)%3]
	c.network.close(t, 3)
	check(t, paused.cmd.Process.Signal(syscall.SIGSTOP))
	c.network.close(t, 3)
	other.awaitDelivered(3 * len(c.network.events))

	check(t, paused.cmd.Process.Signal(syscall.SIGCONT))
	c.flow()
	paused.await(&paused.stderr, "joining again")
	c.finish()
}

// cutter is a TCP proxy that can cut all its connections.
type cutter struct {
	mu    sync.Mutex
	conns []net.Conn
}

func (c *cutter) through(t *testing.T, db string) string {
	target := must(url.Parse(db))(t)
	upstream, listener := target.Host, must(net.Listen("tcp", "127.0.0.1:0"))(t)
	t.Cleanup(func() {
		listener.Close()
		c.cut()
	})
	relay := func(to, from net.Conn) {
		_, _ = io.Copy(to, from) // an error is a cut
		to.Close()
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			if server, err := net.Dial("tcp", upstream); err == nil {
				c.mu.Lock()
				c.conns = append(c.conns, client, server)
				c.mu.Unlock()
				go relay(client, server)
				go relay(server, client)
			}
		}
	}()
	target.Host = listener.Addr().String()
	return target.String()
}

func (c *cutter) cut() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.conns {
		conn.Close()
	}
	c.conns = nil
}

func TestEveryConnectionIsCutWhileATransactionStaysOpen(t *testing.T) {
	takeTurn(t)
	var proxy cutter
	c := newCluster(t, func(db string) string { return proxy.through(t, db) })
	bystander := must(sql.Open("pgx", c.db))(t)
	defer bystander.Close()
	tx := must(bystander.BeginTx(t.Context(), &sql.TxOptions{Isolation: sql.LevelRepeatableRead}))(t)
	must(tx.Exec("SELECT txid_current(), count(*) FROM xrn_queue"))(t)

	for round := range 8 {
		c.flow()
		c.network.close(t, 1)
		time.Sleep(time.Duration(round) * 3 * time.Millisecond) // cuts land on different statements
		proxy.cut()
	}
	c.finish()
	check(t, tx.Rollback())
}

func TestADumpIsRestoredIntoANewDatabase(t *testing.T) {
	if _, err := exec.LookPath("pg_dump"); err != nil {
		pipelinetest.Unavailable(t, "pg_dump is not installed")
	}
	takeTurn(t)
	c := newCluster(t, direct)
	c.flow()
	c.network.close(t, 3)
	dump := must(exec.Command("pg_dump", c.db).Output())(t)
	for _, node := range c.nodes {
		node.stop()
	}
	c.db = pipelinetest.PostgresURL(t)
	restore := exec.Command("psql", "-v", "ON_ERROR_STOP=1", "-q", c.db)
	restore.Stdin = strings.NewReader(string(dump))
	if output, err := restore.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	c.startNodes(c.db)
	c.finish()
}

func TestEveryNodeServesAndLimitsHoldAcrossThem(t *testing.T) {
	takeTurn(t)
	c := newCluster(t, direct)
	var inFlight atomic.Int32
	limited := newReceiver(t, func(_ request, w http.ResponseWriter) int {
		if inFlight.Add(1) > 2 {
			t.Error("more than max_in_flight attempts overlap")
		}
		defer inFlight.Add(-1)
		time.Sleep(2 * time.Millisecond)
		w.Header().Set("Written", "yes")
		w.WriteHeader(http.StatusOK)
		_, _ = w.Write([]byte("nul \x00 and \xff\xfe"))
		return 200
	})
	c.flow()
	c.nodes[0].awaitDelivered(3 * len(c.network.events))

	// Made on a node that does not read the source, it matches the very next ledger.
	other := c.nodes[(c.leader()+1)%3]
	id := other.create("/v1/webhooks", `{"url": "%s/limited", "event_types": ["*"], "max_in_flight": 2}`, limited.url).ID
	before := len(c.network.events)
	must(c.network.generator.Pay(xrpltest.Payment{From: xrpltest.Address("a"), To: xrpltest.Address("b"), Amount: "1", Memo: "\x00\xff"}))(t)
	c.network.close(t, 6)
	c.nodes[c.leader()].stop() // its leases pass to the others while attempts are in flight
	other.awaitDelivered(3*len(c.network.events) + len(c.network.events) - before)
	sameSet(t, "the new webhook's events", limited.taken("/limited"), c.network.events[before:])

	var list struct{ Data []struct{ ID string } }
	other.call(adminKey, http.MethodGet, fmt.Sprintf("/v1/deliveries?webhook_id=%s&event_id=%s", id, c.network.events[before]), "", &list)
	var detail string
	if other.call(adminKey, http.MethodGet, "/v1/deliveries/"+list.Data[0].ID, "", &detail); !strings.Contains(detail, "00FF") || !strings.Contains(detail, "nul ") {
		t.Errorf("the memo or the answer is missing from %s", detail)
	}

	live := slices.DeleteFunc(c.nodes, (*process).hasEnded)
	key := live[0].create("/v1/api-keys", `{"name": "x", "scopes": ["webhooks:read"]}`)
	works := live[1].call(key.Key, http.MethodGet, "/v1/webhooks", "", nil)
	live[0].call(adminKey, http.MethodDelete, "/v1/api-keys/"+key.ID, "", nil)
	if revoked := live[1].call(key.Key, http.MethodGet, "/v1/webhooks", "", nil); works != 200 || revoked != 401 {
		t.Errorf("on another node the key gave %d, and once revoked %d", works, revoked)
	}
}
