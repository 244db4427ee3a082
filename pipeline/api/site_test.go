package api_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/api/custody"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/proven"
	"github.com/xrnotifyd/xrnotify/pipeline/catalogs"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/route/celfilter"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

const operatorKey = "the-operator-key-of-these-tests"

// site is a running pipeline with both faces on a real socket.
type site struct {
	*rig.Node
	url        string
	chain      *rig.Chain
	classifier *rig.Classifier
	contract   *contract
	tenants    atomic.Int64
}

func sqliteStore(t *testing.T) pipeline.Store {
	return sqlite.File(filepath.Join(t.TempDir(), "api.db"))
}

func newSite(t *testing.T, store pipeline.Store, config api.Config) *site {
	s := &site{chain: &rig.Chain{Name: "toynet"}, classifier: &rig.Classifier{}}
	s.start(t, config, pipeline.WithStore(store), pipeline.WithSource(proven.Chain{Chain: s.chain}), pipeline.WithClassifier(s.classifier),
		pipeline.WithSink(pipeline.DefaultSink, rig.Must(webhook.New(webhook.Config{AllowPrivateTargets: true}))(t)),
		pipeline.WithSink("recorder", &pipelinetest.Recorder{}), pipeline.WithUnmatchedRetention(time.Hour),
		pipeline.Subscribe("declared", pipeline.Subscription{Tenant: "declarer", Sink: "recorder", Match: pipeline.Match{Types: []string{rig.Note}}}))
	return s
}

func (s *site) start(t *testing.T, config api.Config, opts ...pipeline.Option) {
	s.Node = rig.Start(t, append(opts, pipeline.WithOperatorKey(operatorKey), pipeline.WithFilters(celfilter.New()), pipeline.WithCatalog(catalogs.Custody()...))...)
	config.Version = "test"
	config.Metrics = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "up 1") })
	mux := http.NewServeMux()
	mux.Handle("/", api.New(s.Pipeline, config))
	mux.Handle("/webhooks/", custody.New(s.Pipeline, config))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	s.url = server.URL
	s.contract = loadContract(t, s.url)
}

func (s *site) with(t *testing.T, key string) caller { return caller{t: t, site: s, key: key} }

func (s *site) keyOf(t *testing.T, tenant string, scopes ...pipeline.Scope) caller {
	_, secret, err := s.CreateKey(context.Background(), pipeline.Key{Name: "test", Tenant: tenant, Scopes: scopes})
	rig.Check(t, err)
	return caller{t, s, secret, tenant}
}

// newTenant returns an admin of a tenant that no other test uses.
func (s *site) newTenant(t *testing.T) caller {
	return s.keyOf(t, fmt.Sprint("tenant-", s.tenants.Add(1)), pipeline.ScopeAdmin)
}

// closeLedger returns the ledger's index once its last event is in the log.
func (s *site) closeLedger(t *testing.T, txs ...rig.Tx) uint64 {
	s.chain.Close(txs...)
	pipelinetest.Eventually(t, "the ledger to be routed", func() bool {
		_, err := s.Event(context.Background(), txs[len(txs)-1].ID)
		return err == nil
	})
	return s.chain.Height()
}

// receiver is an endpoint that keeps what it gets.
type receiver struct {
	url    string
	status atomic.Int64

	mu      sync.Mutex
	headers http.Header
	body    string
}

// binaryAnswer is neither UTF-8 nor free of NUL.
const binaryAnswer = "ok\xff\x00"

func newReceiver(t *testing.T, status int64) *receiver {
	r := &receiver{}
	r.status.Store(status)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		var body strings.Builder
		_, _ = io.Copy(&body, req.Body)
		r.mu.Lock()
		r.headers, r.body = req.Header, body.String()
		r.mu.Unlock()
		if r.status.Load() == http.StatusTooManyRequests {
			w.Header().Set("Retry-After", "600")
		}
		w.WriteHeader(int(r.status.Load()))
		fmt.Fprint(w, binaryAnswer)
	}))
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *receiver) last() (http.Header, string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.headers, r.body
}
