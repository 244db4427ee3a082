package release

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/catalogs"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/route/celfilter"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// Each folder testdata/v* holds the databases that one release left behind, with
// all that could be read from them. They are never changed or removed.

const (
	century   = 100 * 365 * 24 * time.Hour
	ownSecret = "a-secret-of-the-fixture"
)

var tenants = []string{pipeline.DefaultTenant, "acme"}

// offline is the webhook sink, with a recorder in place of the network.
type offline struct {
	*webhook.Sink
	*pipelinetest.Recorder
}

func (o offline) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	if _, err := o.Recorder.Deliver(ctx, d); err != nil {
		return pipeline.Receipt{Status: 500, Body: []byte("no\x00\xff")}, err
	}
	return pipeline.Receipt{Status: 200}, nil
}

func fixtureOptions(t *testing.T, store pipeline.Store, sink *pipelinetest.Recorder) []pipeline.Option {
	return []pipeline.Option{
		pipeline.WithStore(store), pipeline.WithClassifier(xrplevents.New()), pipeline.WithCatalog(catalogs.Custody()...), pipeline.WithFilters(celfilter.New()),
		pipeline.WithSink(pipeline.DefaultSink, offline{rig.Must(webhook.New(webhook.Config{AllowPrivateTargets: true}))(t), sink}),
		pipeline.WithEncryptionKey("the fixture's key"), pipeline.WithRetention(century), pipeline.WithUnmatchedRetention(century), pipeline.WithDrainTimeout(0),
		pipeline.Handle("deposits", pipeline.Match{Types: []string{"payment.xrp"}, Accounts: []string{xrpltest.Address("wallet")}, Role: pipeline.Receiver},
			func(context.Context, pipeline.Event) error { return nil }),
	}
}

// shownEvent has the fields that an event's own JSON leaves out.
type shownEvent struct {
	Envelope                                         string
	Accounts                                         []string
	Sender, Receiver, RecordID, EntityType, EntityID string
	DestinationTag                                   *uint32
}

type tenantContents struct {
	Subscriptions []pipeline.Subscription
	Deliveries    []pipeline.DeliveryDetail
	Events        []shownEvent
	WalletEvents  string
	Replays       []pipeline.Replay
}

// contents is all that can be read from a database without running it.
type contents struct {
	// Key is an API key's secret, and Caller whose it is.
	Key        string
	Caller     pipeline.Principal
	Keys       []pipeline.Key
	Status     pipeline.Status
	Quarantine []pipeline.QuarantinedRecord
	Tenants    []tenantContents
}

func admin(p *pipeline.Pipeline, tenant string) *pipeline.Client {
	return p.Client(pipeline.Principal{Tenant: tenant, Scopes: []pipeline.Scope{pipeline.ScopeAdmin}})
}

func read(t *testing.T, store pipeline.Store, key string) []byte {
	p, ctx, page := rig.Must(pipeline.New(fixtureOptions(t, store, nil)...))(t), t.Context(), pipeline.Paging{Limit: 100}
	defer p.Close()
	all := contents{
		Key: key, Caller: rig.Must(p.Authenticate(ctx, key))(t), Keys: rig.Must(p.Operator().Keys(ctx, page))(t).Items,
		Status: rig.Must(p.Operator().Status(ctx))(t), Quarantine: rig.Must(p.Operator().Quarantine(ctx, page))(t).Items,
	}
	for _, tenant := range tenants {
		c := admin(p, tenant)
		own := tenantContents{
			Subscriptions: rig.Must(c.Subscriptions(ctx, pipeline.SubscriptionQuery{}))(t).Items, Replays: rig.Must(c.Replays(ctx, pipeline.ReplayQuery{}))(t).Items,
			WalletEvents: rig.EventIDs(t, c, pipeline.EventQuery{Account: xrpltest.Address("wallet"), LedgerMin: 1}),
		}
		for _, d := range rig.Deliveries(t, c, pipeline.DeliveryQuery{}) {
			own.Deliveries = append(own.Deliveries, rig.Must(c.Delivery(ctx, d.ID))(t))
		}
		for _, e := range rig.All(t, func(page pipeline.Paging) (pipeline.Page[pipeline.Event], error) {
			return c.Events(ctx, pipeline.EventQuery{Paging: page})
		}) {
			own.Events = append(own.Events, shownEvent{string(e.AppendEnvelope(nil, "")), e.Accounts, e.Sender, e.Receiver, e.RecordID, e.EntityType, e.EntityID, e.DestinationTag})
		}
		all.Tenants = append(all.Tenants, own)
	}
	return rig.Must(json.Marshal(all))(t)
}

// lacks returns the path of the first thing in want that got does not have. A
// later release may show more fields.
func lacks(got, want any, path string) string {
	switch want := want.(type) {
	case map[string]any:
		fields, _ := got.(map[string]any)
		for name, value := range want {
			if at := lacks(fields[name], value, path+"."+name); at != "" {
				return at
			}
		}
	case []any:
		items, _ := got.([]any)
		if len(items) != len(want) {
			return path + ", in length"
		}
		for i := range want {
			if at := lacks(items[i], want[i], fmt.Sprintf("%s[%d]", path, i)); at != "" {
				return at
			}
		}
	default:
		if !reflect.DeepEqual(got, want) {
			return fmt.Sprintf("%s: %v, was %v", path, got, want)
		}
	}
	return ""
}

func unzip(t *testing.T, path string) []byte {
	return rig.Must(io.ReadAll(rig.Must(gzip.NewReader(bytes.NewReader(rig.Must(os.ReadFile(path))(t))))(t)))(t)
}

func restore(t *testing.T, dialect string, dump []byte) pipeline.Store {
	if dialect == "sqlite" {
		path := filepath.Join(t.TempDir(), "released.db")
		rig.Check(t, os.WriteFile(path, dump, 0o600))
		return sqlite.File(path)
	}
	url := pipelinetest.PostgresURL(t)
	conn := rig.Must(pgx.Connect(t.Context(), url))(t)
	rig.Must(conn.Exec(t.Context(), string(dump)))(t)
	rig.Check(t, conn.Close(t.Context()))
	return postgres.URL(url)
}

func TestReleasedDatabasesOpenWhole(t *testing.T) {
	t.Parallel()
	dumps := rig.Must(filepath.Glob("testdata/v*/*.dump.gz"))(t)
	if len(dumps) < 2 {
		t.Fatalf("the released databases are missing: %v", dumps)
	}
	for _, path := range dumps {
		t.Run(path, func(t *testing.T) {
			t.Parallel()
			opensWhole(t, path)
		})
	}
}

func opensWhole(t *testing.T, path string) {
	base := strings.TrimSuffix(path, ".dump.gz")
	store := restore(t, filepath.Base(base), unzip(t, path))
	goOn(t, store, readsAsRecorded(t, store, unzip(t, base+".json.gz")))
}

func readsAsRecorded(t *testing.T, store pipeline.Store, recorded []byte) (was contents) {
	var want, got any
	rig.Check(t, json.Unmarshal(recorded, &was))
	rig.Check(t, json.Unmarshal(recorded, &want))
	rig.Check(t, json.Unmarshal(read(t, store, was.Key), &got))
	if at := lacks(got, want, ""); at != "" {
		t.Fatalf("the database reads differently at %s", at)
	}
	return was
}

// goOn runs the database, which finishes the work that the release left undone.
func goOn(t *testing.T, store pipeline.Store, was contents) {
	// Before it runs, since whether these are due yet depends on the fixture's age.
	stopped := rig.Must(pipeline.New(fixtureOptions(t, store, nil)...))(t)
	for _, d := range rig.Deliveries(t, stopped.Operator(), pipeline.DeliveryQuery{Status: pipeline.StatusRetrying}) {
		rig.Check(t, stopped.Operator().RetryDelivery(t.Context(), d.ID))
	}
	rig.Check(t, stopped.Close())

	sink := &pipelinetest.Recorder{}
	node := rig.Start(t, fixtureOptions(t, store, sink)...)
	acme := admin(node.Pipeline, "acme")
	rig.Equal(t, "a published id is remembered", rig.Must(acme.Publish(t.Context(), hostEvent("routed")))(t).Duplicate, true)
	replay := was.Tenants[0].Replays[0]
	pipelinetest.Eventually(t, "the waiting work", func() bool {
		return rig.Must(node.Replay(t.Context(), replay.ID))(t).Status == pipeline.ReplayCompleted &&
			slices.ContainsFunc(sink.Events(), func(e pipeline.Event) bool { return e.ID == "queued" }) && rig.Must(node.Status(t.Context()))(t).Backlog == 0
	})
	rig.Equal(t, "deliveries", int64(len(sink.Deliveries())), was.Status.Backlog+replay.Total-replay.Processed+1)
	for _, d := range sink.Deliveries() {
		if d.Tenant == pipeline.DefaultTenant && (d.Endpoint.Secret != ownSecret || d.Endpoint.Headers["Authorization"] != ownSecret) {
			t.Fatalf("%s lost its secret or its header", d.SubscriptionID)
		}
	}
}

func hostEvent(id string) pipeline.HostEvent {
	return pipeline.HostEvent{ID: id, Type: "wallet.created", Payload: json.RawMessage(`{"walletId":"w<1>","n":1.50}`)}
}
