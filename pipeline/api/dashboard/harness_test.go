package dashboard

import (
	"cmp"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/proven"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sinks/webhook"
)

const (
	operatorKey = "the-operators-key-0123456789"
	markup      = `"><script>window.injected=1</script>`
)

// site is a pipeline, its dashboard, and a receiver that fails until it is mended.
type site struct {
	*rig.Node
	t             *testing.T
	chain         *rig.Chain
	classifier    *rig.Classifier
	handler       http.Handler
	url, receiver string
	mended        atomic.Bool
	header        atomic.Value // the last X-Token that the receiver got
}

// newSite runs on the toy ledger, unless the options bring another source.
func newSite(t *testing.T, config Config, opts ...pipeline.Option) *site {
	t.Parallel()
	s := &site{t: t, chain: &rig.Chain{}, classifier: &rig.Classifier{}}
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.header.Store(r.Header.Get("X-Token")); !s.mended.Load() {
			http.Error(w, "answer "+markup+"\x00\xff", http.StatusServiceUnavailable)
		}
	}))
	t.Cleanup(receiver.Close)
	s.Node = rig.Start(t, append([]pipeline.Option{
		pipeline.WithStore(sqlite.File(filepath.Join(t.TempDir(), "db"))), pipeline.WithOperatorKey(operatorKey),
		pipeline.WithSource(proven.Chain{Chain: s.chain}), pipeline.WithClassifier(s.classifier),
		pipeline.WithSink(pipeline.DefaultSink, rig.Must(webhook.New(webhook.Config{AllowPrivateTargets: true}))(t)),
	}, opts...)...)
	s.handler = New(s.Pipeline, config)
	server := httptest.NewServer(s.handler)
	t.Cleanup(server.Close)
	s.url, s.receiver = server.URL+strings.TrimSuffix(config.Prefix, "/"), receiver.URL
	return s
}

func (s *site) key(tenant string, scopes ...pipeline.Scope) (id, secret string) {
	k, secret, err := s.CreateKey(s.t.Context(), pipeline.Key{Name: "key " + markup, Tenant: tenant, Scopes: scopes})
	rig.Check(s.t, err)
	return k.ID, secret
}

// failure makes a webhook, and a delivery of the event "e/1" that has failed.
func (s *site) failure() (webhookID, deliveryID string) {
	hook := rig.Must(s.CreateSubscription(s.t.Context(), pipeline.Subscription{
		Description: "about " + markup, Match: pipeline.Match{Types: []string{"*"}},
		Endpoint: pipeline.Endpoint{URL: s.receiver}, RetrySchedule: retry.Schedule{},
	}))(s.t)
	s.chain.Close(rig.Tx{ID: "e/1", Type: rig.Sent, From: "alice", To: "bob", Memo: "memo " + markup})
	return hook.ID, s.await(pipeline.StatusFailed, 1)[0].ID
}

func (s *site) await(status pipeline.DeliveryStatus, n int) (found []pipeline.DeliveryInfo) {
	s.t.Helper()
	pipelinetest.Eventually(s.t, "deliveries to be "+string(status), func() bool {
		found = rig.Deliveries(s.t, s.Client, pipeline.DeliveryQuery{Status: status})
		return len(found) == n
	})
	return found
}

// visitor is a browser without JavaScript.
type visitor struct {
	http.Client
	t           *testing.T
	base, token string
	header      http.Header
}

func (s *site) stranger() *visitor {
	return &visitor{Client: http.Client{Jar: rig.Must(cookiejar.New(nil))(s.t)}, t: s.t, base: s.url, header: http.Header{}}
}

func (s *site) signIn(key string) *visitor {
	s.t.Helper()
	v := s.stranger()
	v.get("/signin")
	v.post("/signin", url.Values{"key": {key}}).is(http.StatusOK, "Sign out")
	return v
}

type answer struct {
	t      *testing.T
	status int
	url    *url.URL
	header http.Header
	body   string
}

func (v *visitor) get(path string) answer { return v.send(http.MethodGet, path, nil) }

// post adds the token of the last page, unless the form has one.
func (v *visitor) post(path string, form url.Values) answer {
	body := form.Encode() + "&csrf=" + v.token
	return v.send(http.MethodPost, path, strings.NewReader(body))
}

var (
	tokenInput = regexp.MustCompile(`name="csrf" value="(\w+)"`)
	inlineCode = regexp.MustCompile(`<script>|<style|<[^>]* (style|on[a-z]+)="|(src|href|action)="(https?:)?//|ZgotmplZ`)
)

// send also checks what must hold for every page.
func (v *visitor) send(method, path string, body io.Reader) answer {
	v.t.Helper()
	req := rig.Must(http.NewRequest(method, v.base+path, body))(v.t)
	req.Header = v.header.Clone()
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	resp, err := v.Do(req)
	rig.Check(v.t, err)
	defer resp.Body.Close()
	a := answer{v.t, resp.StatusCode, resp.Request.URL, resp.Header, string(rig.Must(io.ReadAll(resp.Body))(v.t))}
	v.token = cmp.Or(a.find(tokenInput), v.token)
	if strings.HasPrefix(a.header.Get("Content-Type"), "text/html") {
		rig.Equal(v.t, path+" policy", a.header.Get("Content-Security-Policy"), contentPolicy)
		rig.Equal(v.t, path+" caching", a.header.Get("Cache-Control"), "no-store")
		rig.Equal(v.t, path+" inline or foreign code", inlineCode.FindString(a.body), "")
	}
	return a
}

func (a answer) find(pattern *regexp.Regexp) string {
	if match := pattern.FindStringSubmatch(a.body); match != nil {
		return html.UnescapeString(match[1])
	}
	return ""
}

// is checks the status, and that the page has each text, escaped or not.
func (a answer) is(status int, texts ...string) answer {
	a.t.Helper()
	rig.Equal(a.t, a.url.Path+" status", a.status, status)
	for _, text := range texts {
		if !strings.Contains(html.UnescapeString(a.body), text) {
			a.t.Errorf("%s lacks %q", a.url, text)
		}
	}
	return a
}

func (a answer) lacks(texts ...string) {
	a.t.Helper()
	for _, text := range texts {
		if strings.Contains(html.UnescapeString(a.body), text) {
			a.t.Errorf("%s has %q", a.url, text)
		}
	}
}
