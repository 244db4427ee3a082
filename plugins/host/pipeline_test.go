package host_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/store/sqlite"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// chain is a simulated server on which the test makes payments.
type chain struct {
	t         *testing.T
	generator *xrpltest.Generator
	server    *xrpltest.Server
	// paid has the id of each payment's event.
	paid []string
}

// follow runs a pipeline that sends the chain's payments to each of the sinks.
func follow(t *testing.T, sinks map[string]pipeline.Sink) *chain {
	c := &chain{t: t, generator: xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})}
	first := c.generator.Next()
	var err error
	c.server, err = xrpltest.NewServer(xrpltest.ServerConfig{}, first)
	must(t, err)
	t.Cleanup(func() { c.server.Close() })
	quiet := slog.New(slog.DiscardHandler)
	source, err := xrpl.New(xrpl.Config{URLs: []string{c.server.URL()}, FromLedger: first.Index(), Logger: quiet})
	must(t, err)

	options := []pipeline.Option{
		pipeline.WithStore(sqlite.File(filepath.Join(t.TempDir(), "events.db"))),
		pipeline.WithSource(source), pipeline.WithClassifier(xrplevents.New()), pipeline.WithLogger(quiet),
		pipeline.WithRetryPolicy(slices.Repeat(retry.Schedule{50 * time.Millisecond}, 500)),
	}
	for name, sink := range sinks {
		subscription := pipeline.Subscription{Sink: name, Match: pipeline.Match{Types: []string{"payment.xrp"}}, Timeout: 500 * time.Millisecond}
		options = append(options, pipeline.WithSink(name, sink), pipeline.Subscribe(name, subscription))
	}
	p, err := pipeline.New(options...)
	must(t, err)
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- p.Run(ctx) }()
	select {
	case <-p.Started():
	case err := <-ended:
		t.Errorf("the pipeline did not start: %v", err)
		ended <- nil
	}
	t.Cleanup(func() {
		stop()
		must(t, <-ended)
		must(t, p.Close())
	})
	return c
}

func (c *chain) pay(count int, memo string) {
	var hashes []string
	for range count {
		hash, err := c.generator.Pay(xrpltest.Payment{From: xrpltest.Address("a"), To: xrpltest.Address("b"), Amount: "1500000", Memo: memo})
		must(c.t, err)
		hashes = append(hashes, hash)
	}
	ledger := c.generator.Next()
	for _, hash := range hashes {
		c.paid = append(c.paid, fmt.Sprintf("xrpl:%d:%s:payment.xrp", ledger.Index(), hash))
	}
	c.server.Add(ledger)
}

func (c *chain) awaitAll(received func() []pipeline.Event) {
	c.t.Helper()
	pipelinetest.Eventually(c.t, "every payment so far", func() bool {
		var ids []string
		for _, e := range received() {
			ids = append(ids, e.ID)
		}
		slices.Sort(ids)
		return slices.Equal(slices.Compact(ids), slices.Sorted(slices.Values(c.paid)))
	})
}

func TestNothingIsLostWhileAPluginCrashesAndHangsAndAnotherSinkGoesOn(t *testing.T) {
	t.Parallel()
	s := newStage(t)
	plugin, other := s.sink(), new(pipelinetest.Recorder)
	c := follow(t, map[string]pipeline.Sink{"plugin": plugin, "other": other})

	mend := s.tell("stay-down")
	s.tell("crash")
	for range 2 {
		c.pay(20, "")
		c.awaitAll(other.Events)
		s.awaitLog("exit status 7")
	}
	if len(s.received()) >= len(c.paid) {
		t.Fatal("the plugin was not down")
	}
	mend()
	c.awaitAll(s.received)

	restarts := plugin.Restarts()
	s.tell("hang")
	c.pay(20, "")
	c.awaitAll(other.Events)
	pipelinetest.Eventually(t, "the hung plugin to be replaced", func() bool { return plugin.Restarts() > restarts })
	c.pay(20, "")
	c.awaitAll(s.received)
	c.awaitAll(other.Events)
	if got := len(other.Events()); got != len(c.paid) {
		t.Errorf("the other sink got %d deliveries of %d events", got, len(c.paid))
	}
}

func TestTheExamplePluginsFollowTheSimulatedServer(t *testing.T) {
	t.Parallel()
	logger, chat := newStage(t), newStage(t)
	room := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(chat, r.Body) }))
	t.Cleanup(room.Close)
	logger.config.Settings, chat.config.Settings = nil, fmt.Appendf(nil, `{"url":%q}`, room.URL)
	sinks := make(map[string]pipeline.Sink)
	for name, s := range map[string]*stage{"logplugin": logger, "chatplugin": chat} {
		s.config.Path = filepath.Join(s.folder, name+".exe")
		if output, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", s.config.Path, "../../examples/"+name).CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		sinks[name] = s.sink()
	}
	c := follow(t, sinks)
	c.pay(1, "rent")
	logger.awaitLog("event_id=" + c.paid[0])
	chat.awaitLog(fmt.Sprintf(`1.500000 XRP from %s to %s, memo \"rent\"`, xrpltest.Address("a"), xrpltest.Address("b")))
}
