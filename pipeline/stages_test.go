package pipeline_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/ThreeDotsLabs/watermill/pubsub/gochannel"
	"go.uber.org/fx"
	"go.uber.org/fx/fxtest"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig/world"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/pipeline/route/celfilter"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// pickyRouter drops some events, and names every match twice.
type pickyRouter struct{ pipeline.Router }

func (r pickyRouter) Route(e pipeline.Event) []string {
	if e.Sender == "spammer" {
		return []string{"wh_unknown"}
	}
	ids := r.Router.Route(e)
	return append(ids, ids...)
}

var spamThenPayment = []rig.Tx{{ID: "spam", Type: rig.Sent, From: "spammer"}, {ID: "real", Type: rig.Sent}}

func TestRouterAndPolicyAreReplacedByOption(t *testing.T) {
	w := world.New(t)
	w.Sink.FailNext(world.ErrBusy)
	node := w.Start(t, world.Record("all", pipeline.Subscription{}), pipeline.WithRouter(pickyRouter{pipeline.NewRouter()}), pipeline.WithRetryPolicy(retry.Schedule{0}))
	w.Chain.Close(spamThenPayment...)
	world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Delivered: 1})
	rig.Equal(t, "received", rig.IDs(w.Sink.Events()), "real")
}

func TestEveryStageIsSwappedThroughFx(t *testing.T) {
	unused, w := world.New(t), world.New(t)
	w.Sink.FailNext(world.ErrBusy)
	var p *pipeline.Pipeline
	app := fxtest.New(t, fx.NopLogger, fx.Populate(&p),
		pipeline.Module(pipeline.WithStore(unused.Store), pipeline.WithClassifier(xrplevents.New()), (&rig.Log{}).Option()),
		fx.Supply(pipeline.Options{world.Record("all", pipeline.Subscription{})}),
		fx.Replace(fx.Annotate(w.Store, fx.As(new(pipeline.Store))), fx.Annotate(w.Chain, fx.As(new(pipeline.Source)))),
		fx.Replace(pipeline.Classifiers{&rig.Classifier{}}, pipeline.Sinks{"recorder": w.Sink}),
		fx.Decorate(func(r pipeline.Router) pipeline.Router { return pickyRouter{r} }, func(retry.Policy) retry.Policy { return retry.Schedule{0} }),
	).RequireStart()
	w.Chain.Close(spamThenPayment...)
	rig.Equal(t, "the attempt that succeeded", w.Sink.Wait(t, 1)[0].Attempt, 2)
	rig.Check(t, p.Ready(t.Context()))
	app.RequireStop()
	world.MustMention(t, p.Ready(t.Context()), "not running")
	rig.Equal(t, "received", rig.IDs(w.Sink.Events()), "real")
	world.AwaitCounts(t, w.Start(t), pipeline.Counts{Total: 1, Delivered: 1})
}

type brokenSource struct{}

func (brokenSource) Read(context.Context, pipeline.Checkpoint, pipeline.Feed) error {
	return world.ErrBusy
}

func TestASourceThatFailsEndsTheRun(t *testing.T) {
	options := world.New(t).Options(pipeline.WithSource(brokenSource{}), (&rig.Log{}).Option())
	p := rig.Must(pipeline.New(options...))(t)
	if err := p.Run(t.Context()); !errors.Is(err, world.ErrBusy) {
		t.Errorf("Run gave %v", err)
	}
	world.MustMention(t, p.Run(t.Context()), "already been run")

	app := fxtest.New(t, fx.NopLogger, pipeline.Module(options...))
	stopped := app.Wait()
	app.RequireStart()
	rig.Equal(t, "exit code", (<-stopped).ExitCode, 1)
	app.RequireStop()
}

func TestHostMiddlewareWrapsEachAttempt(t *testing.T) {
	type key struct{}
	w := world.New(t)
	w.Sink.FailWhen(func(ctx context.Context, _ pipeline.Delivery) error {
		rig.Equal(t, "what the middleware passed on", fmt.Sprint(ctx.Value(key{})), "p-0 coin.sent 2")
		return nil
	})
	w.Start(t, world.Record("all", pipeline.Subscription{RetrySchedule: retry.Schedule{0}}), pipeline.WithMiddleware(func(next message.HandlerFunc) message.HandlerFunc {
		return func(msg *message.Message) ([]*message.Message, error) {
			if msg.Metadata["attempt"] == "1" {
				return nil, world.ErrBusy
			}
			clear(msg.Payload)
			msg.SetContext(context.WithValue(msg.Context(), key{}, msg.Metadata["event_id"]+" "+msg.Metadata["event_type"]+" "+msg.Metadata["attempt"]))
			return next(msg)
		}
	}))
	w.Chain.Close(rig.Payments("p", 1)...)
	rig.Check(t, w.Sink.Wait(t, 1)[0].Event.Decode(&rig.Tx{}))
	rig.Equal(t, "attempts that reached the sink", len(w.Sink.Attempts()), 1)
}

func TestAWatermillSubscriberIsASource(t *testing.T) {
	w := world.New(t)
	broker := gochannel.NewGoChannel(gochannel.Config{Persistent: true}, nil)
	t.Cleanup(func() { rig.Check(t, broker.Close()) })
	generator := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: xrpltest.ScriptedOnly})
	hash := rig.Must(generator.Pay(xrpltest.Payment{From: xrpltest.Address("a"), To: xrpltest.Address("b"), Amount: "5"}))(t)
	ledger := generator.Next()
	for i, payload := range [][]byte{ledger.JSON(1), ledger.JSON(2), []byte("not a ledger")} {
		rig.Check(t, broker.Publish("ledgers", message.NewMessage(fmt.Sprint("message-", i), payload)))
	}
	node := rig.Start(t, pipeline.WithStore(w.Store), pipeline.WithSource(pipeline.SubscriberSource(broker, "ledgers")),
		pipeline.WithClassifier(xrplevents.New()), pipeline.WithSink("recorder", w.Sink), world.Record("all", pipeline.Subscription{}))
	e := w.Sink.Wait(t, 1)[0].Event
	rig.Equal(t, "event", e.ID+" "+e.Time.String(), fmt.Sprintf("xrpl:%d:%s:payment.xrp %s", ledger.Index(), hash, ledger.CloseTime()))
	pipelinetest.Eventually(t, "the bad message", func() bool { return rig.Must(node.Status(t.Context()))(t).Quarantined == 1 })
	world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Delivered: 1})
}

// wildClassifier does to each record what its id says.
type wildClassifier struct{}

func (wildClassifier) Types() []pipeline.EventType { return []pipeline.EventType{{Name: "wild.thing"}} }

func (wildClassifier) Classify(_ context.Context, r pipeline.Record) ([]pipeline.Event, error) {
	e := pipeline.Event{ID: "wild-" + r.ID, Type: "wild.thing", Payload: []byte("{}")}
	switch r.ID {
	case "tx-panic":
		panic("boom")
	case "tx-type":
		e.Type = "undeclared"
	case "tx-id":
		e.ID = "a\r\nb"
	case "tx-payload":
		e.Payload = []byte("[")
	}
	return []pipeline.Event{e}, nil
}

func TestAClassifierThatMisbehavesQuarantinesOnlyThatRecord(t *testing.T) {
	w := world.New(t)
	node := w.Start(t, pipeline.WithClassifier(wildClassifier{}), world.Record("all", pipeline.Subscription{Match: pipeline.Match{Types: []string{"wild.*"}}}))
	var txs []rig.Tx
	for _, id := range []string{"panic", "type", "id", "payload", "fine"} {
		txs = append(txs, rig.Tx{ID: id, Type: rig.Sent})
	}
	w.Chain.Close(txs...)
	world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Delivered: 1})
	var causes []string
	for _, q := range rig.Must(node.Quarantine(t.Context(), pipeline.Paging{}))(t).Items {
		causes = append(causes, q.Cause)
	}
	for _, want := range []string{"panic: boom", "does not list", "visible ASCII", "not a JSON object"} {
		world.MustMention(t, errors.New(strings.Join(causes, "\n")), want)
	}
}

func TestAFilterThatErrorsDoesNotMatchAndIsCounted(t *testing.T) {
	w := world.New(t)
	node := w.Start(t, pipeline.WithFilters(celfilter.New()), world.Record("big", pipeline.Subscription{Match: pipeline.Match{Filter: `decimal(payload.memo) > 10`}}))
	failures := make(chan error, 3)
	node.Pipeline.Observe(pipeline.Hooks{FilterFailed: func(_ string, err error) { failures <- err }})
	w.Chain.Close(rig.Tx{ID: "word", Type: rig.Sent, Memo: "ten"}, rig.Tx{ID: "small", Type: rig.Sent, Memo: "10"}, rig.Tx{ID: "big", Type: rig.Sent, Memo: "10.01"})
	world.AwaitCounts(t, node, pipeline.Counts{Total: 1, Delivered: 1})
	rig.Equal(t, "received", rig.IDs(w.Sink.Events()), "big")
	rig.Equal(t, "failures counted", len(failures), 1)
}

func TestNewNamesWhatIsWrong(t *testing.T) {
	w := world.New(t)
	for want, options := range map[string][]pipeline.Option{
		"has no store":             {},
		"no classifier":            {pipeline.WithStore(w.Store), pipeline.WithSource(w.Chain)},
		"two sinks":                w.Options(pipeline.WithSink("recorder", w.Sink)),
		`did you mean "coin.sent"`: w.Options(world.Record("x", pipeline.Subscription{Match: pipeline.Match{Types: []string{"coin.snet"}}})),
		"account_filters[0]":       w.Options(world.Record("x", pipeline.Subscription{Match: pipeline.Match{Accounts: []string{""}}})),
		"no filter language":       w.Options(world.Record("x", pipeline.Subscription{Match: pipeline.Match{Filter: "true"}})),
		"declared under this name": w.Options(world.Record("x", pipeline.Subscription{}), world.Record("x", pipeline.Subscription{})),
		"belongs to a classifier":  w.Options(pipeline.WithCatalog(pipeline.EventType{Name: rig.Sent})),
		"schema is not valid":      w.Options(pipeline.WithCatalog(pipeline.EventType{Name: "a.b", Schema: []byte(`{"$ref":"file:///dev/null"}`)})),
		"retention":                w.Options(pipeline.WithRetention(-time.Hour)),
	} {
		_, err := pipeline.New(options...)
		world.MustMention(t, err, want)
		if err != nil && strings.Contains(err.Error(), "fx") {
			t.Errorf("the error shows the container: %v", err)
		}
	}
}
