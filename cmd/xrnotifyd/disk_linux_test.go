package main

import (
	"net/http"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

func TestAFullDiskStopsProgressAndRecoversByItself(t *testing.T) {
	t.Parallel()
	n, r, db := newNetwork(t, 1), newReceiver(t, nil), sqliteFile(t)
	p := serve(t, db, n.args("--config", r.config(t, "/paced, rate_limit: 50"))...)
	n.close(t, 5)
	pipelinetest.Eventually(t, "a first delivery", func() bool { return len(r.all()) > 0 })

	// With a file size limit of nothing, every write fails as on a full disk.
	var room unix.Rlimit
	check(t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, nil, &room))
	check(t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Max: room.Max}, nil))
	n.close(t, 5)
	p.await(&p.stderr, `ERROR msg="database trouble: cannot (store a ledger|route).*(disk|I/O)`)
	if status := p.call(adminKey, http.MethodPost, "/v1/api-keys", `{"name": "x", "scopes": ["admin"]}`, nil); status != 500 {
		t.Errorf("a write that cannot be stored was answered with %d", status)
	}

	check(t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, &room, nil))
	p.await(&p.stderr, "database recovered")
	p.awaitDelivered(len(n.events))
	p.stop()
	oneRowEach(t, db, n.events, 1)
	if got := len(r.all()); got != len(n.events) {
		t.Errorf("%d requests for %d events", got, len(n.events))
	}
}
