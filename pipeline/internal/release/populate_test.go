package release

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

var record = flag.String("record", "", "keep this version's databases in a new folder of testdata, such as v2")

// The databases of the next release must pass the same test as those of the last.
func TestTodaysDatabasesCouldBeReleased(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	if *record != "" {
		folder = filepath.Join("testdata", *record)
		rig.Check(t, os.Mkdir(folder, 0o750))
	}
	keep := func(t *testing.T, dialect string, dump []byte, key string) {
		store := restore(t, dialect, dump)
		recorded := read(t, store, key)
		for name, content := range map[string][]byte{".dump.gz": dump, ".json.gz": recorded} {
			var zipped bytes.Buffer
			w := rig.Must(gzip.NewWriterLevel(&zipped, gzip.BestCompression))(t)
			rig.Must(w.Write(content))(t)
			rig.Check(t, errors.Join(w.Close(), os.WriteFile(filepath.Join(folder, dialect+name), zipped.Bytes(), 0o600)))
		}
		opensWhole(t, filepath.Join(folder, dialect+".dump.gz"))
	}
	t.Run("sqlite", func(t *testing.T) {
		store, copied := sqlite.File(filepath.Join(t.TempDir(), "x.db")), filepath.Join(t.TempDir(), "copy.db")
		key := populate(t, store)
		rig.Check(t, store.Backup(t.Context(), copied))
		keep(t, "sqlite", rig.Must(os.ReadFile(copied))(t), key)
	})
	t.Run("postgres", func(t *testing.T) {
		url := pipelinetest.PostgresURL(t)
		if _, err := exec.LookPath("pg_dump"); err != nil {
			pipelinetest.Unavailable(t, "pg_dump is not installed")
		}
		key := populate(t, postgres.URL(url))
		dump := rig.Must(exec.Command("pg_dump", "--inserts", "--no-owner", url).Output())(t)
		keep(t, "postgres", regexp.MustCompile(`(?m)^(--|\\).*\n`).ReplaceAll(dump, nil), key)
	})
}

// generated is a source of three ledgers that reach every type, one of whose
// transactions cannot be classified.
type generated struct{ start chan struct{} }

func (generated) Network() string { return "testnet" }

func (s generated) Read(ctx context.Context, _ pipeline.Checkpoint, feed pipeline.Feed) error {
	<-s.start
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Seed: 1})
	for _, amount := range []string{"25000000", "123456"} {
		if _, err := g.Pay(xrpltest.Payment{From: xrpltest.Address("customer"), To: xrpltest.Address("wallet"), Amount: amount, DestinationTag: new(uint32(0)), Memo: "\x00\xff"}); err != nil {
			return err
		}
	}
	for _, made := range g.Take(3) {
		l, err := ledger.Decode(bytes.ReplaceAll(made.JSON(2), []byte(`"123456"`), []byte(`"lots"`)))
		if err != nil {
			return err
		}
		if err := feed.Emit(ctx, pipeline.Batch{Records: l.Records("testnet"), Checkpoint: pipeline.Checkpoint{LedgerIndex: l.Index, Hash: l.Hash}}); err != nil {
			return err
		}
	}
	return nil
}

// populate leaves something in every table and deliveries in every state, and
// returns an API key.
func populate(t *testing.T, store pipeline.Store) string {
	ctx, sink, source := t.Context(), &pipelinetest.Recorder{}, generated{make(chan struct{})}
	node := rig.Start(t, append(fixtureOptions(t, store, sink), pipeline.WithSource(source))...)
	acme := admin(node.Pipeline, "acme")
	create := func(c *pipeline.Client, path, format string, s pipeline.Subscription) string {
		s.Endpoint = pipeline.Endpoint{URL: "http://127.0.0.1:9/" + path, Format: format, Secret: ownSecret, Headers: map[string]string{"Authorization": ownSecret}}
		return rig.Must(c.CreateSubscription(ctx, s))(t).ID
	}
	sink.FailWhen(func(ctx context.Context, d pipeline.Delivery) error {
		switch filepath.Base(d.Endpoint.URL) {
		case "refusing":
			return errors.New("HTTP 500")
		case "hanging":
			<-ctx.Done()
		}
		return ctx.Err()
	})
	payments := pipeline.Match{Types: []string{"payment.*"}}
	healthy := create(node.Client, "healthy", "xrnotify", pipeline.Subscription{Description: "café", Match: pipeline.Match{Types: []string{"*"}}})
	create(node.Client, "refusing", "contract", pipeline.Subscription{Match: payments, RetrySchedule: retry.Schedule{0, time.Hour}, RateLimit: 5000})
	create(node.Client, "refusing", "xumm", pipeline.Subscription{Match: pipeline.Match{Types: []string{"check.*"}}, RetrySchedule: retry.Schedule{}})
	deleted := create(node.Client, "refusing", "custody", pipeline.Subscription{Match: pipeline.Match{Types: []string{"escrow.*"}}})
	stuck := create(node.Client, "hanging", "", pipeline.Subscription{Ordered: true, Timeout: time.Minute, Match: pipeline.Match{Types: []string{"nft.*"}, Filter: "ledger_index > 0"}})
	create(node.Client, "paused", "", pipeline.Subscription{Paused: true, Match: pipeline.Match{Types: payments.Types, Accounts: []string{"X7AcgcsBL6XDcUb289X4mJ8djcdyKaGZMhc9YTE92ehJ2Fu"}}})
	rotated := create(acme, "acme", "custody", pipeline.Subscription{Name: "custody", Match: pipeline.Match{Types: []string{pipeline.AllPublished}}})
	rig.Must(acme.RotateSecret(ctx, rotated, time.Hour))(t)
	rig.Must(node.TestSubscription(ctx, healthy, ""))(t)
	_, key, err := node.CreateKey(ctx, pipeline.Key{Name: "reader", Tenant: "acme", Scopes: []pipeline.Scope{pipeline.ScopeEventsRead}, ExpiresAt: time.Now().Add(century)})
	rig.Check(t, err)

	close(source.start)
	pipelinetest.Eventually(t, "the ledgers", func() bool { return rig.Must(node.Status(ctx))(t).Source.State == pipeline.SourceFinished })
	rig.Must(acme.Publish(ctx, hostEvent("routed")))(t)
	pipelinetest.Eventually(t, "all that can happen", func() bool {
		for _, d := range rig.Deliveries(t, node.Client, pipeline.DeliveryQuery{}) {
			if (d.Status == pipeline.StatusPending && d.SubscriptionID != stuck) || (d.Status == pipeline.StatusRetrying && d.Attempts < 2 && d.SubscriptionID != deleted) {
				return false
			}
		}
		return len(rig.Deliveries(t, acme, pipeline.DeliveryQuery{Status: pipeline.StatusDelivered})) == 1
	})
	rig.Check(t, node.DeleteSubscription(ctx, deleted))
	node.Stop()

	// With nothing running, these stay queued.
	p := rig.Must(pipeline.New(fixtureOptions(t, store, nil)...))(t)
	rig.Must(p.Operator().StartReplay(ctx, pipeline.ReplayRequest{SubscriptionID: healthy, Filter: &pipeline.ReplayFilter{Types: []string{"dex.*"}}}))(t)
	rig.Must(admin(p, "acme").Publish(ctx, hostEvent("queued")))(t)
	rig.Check(t, p.Close())
	return key
}
