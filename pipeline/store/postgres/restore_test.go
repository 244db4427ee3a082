//go:build unix

package postgres_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/pgrig"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
)

func (s *scene) dump(args ...string) []byte {
	return rig.Must(s.server.Tool("pg_dump", append(args, "--table", "xrn_*")...).Output())(s.t)
}

// load runs a script, again if it loses a deadlock with a node.
func (s *scene) load(script []byte, args ...string) {
	insist(s.t, "the restore", func() ([]byte, error) {
		psql := s.server.Tool("psql", append(args, "--no-psqlrc", "--set", "ON_ERROR_STOP=1")...)
		psql.Stdin = bytes.NewReader(script)
		return psql.Output()
	})
}

func TestARestoreUnderARunningNodeIsWaitedOut(t *testing.T) {
	s := newScene(t)
	node, _ := s.start(s.server)
	kept := s.hook(node, "ann")
	s.pay("1", "ann")
	s.settle(node)
	backup := s.dump("--clean", "--if-exists")
	lost := s.hook(node, "bob")
	s.pay("2", "ann", "bob")
	s.settle(node)

	// The checkpoint and the counters are back before the webhooks are.
	half := bytes.Index(backup, []byte("COPY public.xrn_subscriptions"))
	s.load(backup[:half])
	s.pay("3", "ann", "bob")
	awaitUnready(t, node, "being restored")
	if _, err := node.Publish(t.Context(), order("ann", "refused")); err == nil {
		t.Error("an event was accepted in the middle of the restore")
	}
	s.load(withoutRestrictions(backup[half:]))

	heir := s.hook(node, "cat")
	s.pay("4", "ann", "bob", "cat")
	s.settle(node)
	s.expect(kept, "1 2 2 3 4")
	s.expect(lost, "2")
	s.expect(heir, "4")
}

// withoutRestrictions drops psql's closing \unrestrict, which needs the start of its script.
func withoutRestrictions(script []byte) []byte {
	before, _, _ := bytes.Cut(script, []byte(`\unrestrict`))
	return before
}

// The server and the tables stay the same, and by the time that the node looks,
// another process has taken every counter past what it knew.
func TestARestoreOfDataAloneIsNoticed(t *testing.T) {
	t.Parallel()
	for name, empty := range map[string]string{"truncated": "TRUNCATE %I", "deleted": "DELETE FROM %I"} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			node, address := s.start(s.server)
			kept := s.hook(node, "ann")
			s.pay("1", "ann")
			s.settle(node)
			backup := s.dump("--data-only")
			lost := s.hook(node, "bob")
			s.publish(node, "bob", "2")
			s.settle(node)

			address.Switch(nil)
			s.load(append([]byte("SELECT format('"+empty+"', tablename) FROM pg_tables WHERE tablename LIKE 'xrn%' \\gexec\n"), backup...), "--single-transaction")
			other, _ := s.start(s.server)
			heir := s.hook(other, "cat")
			s.publish(other, "cat", "3")
			s.server.Await("SELECT count(*) = 2 FROM xrn_deliveries")
			other.Stop()
			address.Switch(s.server)

			s.publish(node, "bob", "4")
			s.pay("5", "ann", "bob", "cat")
			s.settle(node)
			s.expect(kept, "1 5")
			s.expect(lost, "2")
			s.expectOnceOrMore(heir, "3 5")
		})
	}
}

func TestAnEmptyDatabaseAtTheAddressIsRefused(t *testing.T) {
	s := newScene(t)
	empty := pgrig.Start(t)
	rig.Start(t, pipeline.WithStore(postgres.URL(empty.URL()))).Stop()
	node, address := s.start(s.server)
	hook := s.hook(node, "ann")
	s.pay("1", "ann")
	s.settle(node)

	// The host's own connections can be the first to lead there.
	tx := rig.Must(connect(t, empty.URL()).BeginTx(t.Context(), pgx.TxOptions{}))(t)
	if _, err := node.Tenant("ann").PublishTx(t.Context(), postgres.Tx{Tx: tx}, order("ann", "astray")); err == nil || !strings.Contains(err.Error(), "another database") {
		t.Errorf("a transaction on the other database gave %v", err)
	}
	rig.Check(t, tx.Commit(t.Context()))

	address.Switch(empty)
	s.pay("2", "ann")
	awaitUnready(t, node, "another database")
	if _, err := node.Tenant("ann").Publish(t.Context(), order("ann", "refused")); err == nil {
		t.Error("an event was accepted")
	}
	awaitLog(t, node, "another database")
	rig.Equal(t, "what was written to it", empty.SQL("SELECT ledger_index + (SELECT count(*) FROM xrn_published) + (SELECT count(*) FROM xrn_nodes) FROM xrn_source"), "0")

	// The connections to the wrong one stay open.
	address.Lead(s.server)
	awaitReady(t, node)
	s.settle(node)
	s.expect(hook, "1 2")
}
