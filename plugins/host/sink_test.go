package host_test

import (
	"context"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/plugins/host"
)

func crash(t *testing.T, sink *host.Sink) {
	t.Helper()
	if _, err := sink.Deliver(t.Context(), order("crash")); err == nil || retry.IsPermanent(err) {
		t.Fatalf("a crash gave %v", err)
	}
}

func TestConformance(t *testing.T) {
	t.Parallel()
	pipelinetest.TestSink(t, func(t *testing.T) pipelinetest.SinkFixture {
		s := newStage(t)
		return pipelinetest.SinkFixture{
			Sink:     s.sink(),
			Received: s.received,
			Refuse:   func() func() { return s.tell("refuse") },
			Stall:    func() func() { return s.tell("stall") },
		}
	})
}

func TestHintsReceiptsAndPanicsCrossTheWire(t *testing.T) {
	t.Parallel()
	sink := newStage(t).start()
	receipt, err := sink.Deliver(t.Context(), order("permanent"))
	if wantError(t, err, "gone"); !retry.IsPermanent(err) || receipt.Status != 410 || len(receipt.Body) != pipeline.MaxReceiptBody {
		t.Errorf("got %v with status %d and %d bytes", err, receipt.Status, len(receipt.Body))
	}
	if _, err := sink.Deliver(t.Context(), order("later")); retry.Delay(err) != time.Hour || retry.IsPermanent(err) {
		t.Errorf("got %v with a delay of %s", err, retry.Delay(err))
	}
	before := pid(t, sink)
	_, err = sink.Deliver(t.Context(), order("panic"))
	if wantError(t, err, "panicked: oops"); pid(t, sink) != before {
		t.Error("a panic cost the process")
	}
}

func TestWhatAPluginPrintsIsInOurLog(t *testing.T) {
	t.Parallel()
	s := newStage(t)
	sink := s.start()
	_, err := sink.Deliver(t.Context(), order("print"))
	must(t, err)
	must(t, sink.Close())
	for _, want := range []string{
		`msg="a banner" plugin=puppet stream=stdout`, `msg="and half a line"`, "/not/a/handshake",
		`msg="on stderr" plugin=puppet stream=stderr`, "level=WARN msg=structured plugin=puppet count=3 who=puppet", "msg=closing",
	} {
		s.awaitLog(want)
	}
	_, err = sink.Deliver(t.Context(), order("pid"))
	wantError(t, err, "closed")
}

func TestACrashCostsOnlyTheAttemptInHand(t *testing.T) {
	t.Parallel()
	s := newStage(t)
	sink := s.start()
	for restarts := range uint64(3) {
		before := pid(t, sink)
		crash(t, sink)
		if pid(t, sink) == before || sink.Restarts() != restarts+1 {
			t.Fatalf("%d restarts after %d crashes", sink.Restarts(), restarts+1)
		}
	}
	s.awaitLog("last words")
	s.awaitLog("exit status 3")
}

func TestRestartsGoOnUntilOneSucceeds(t *testing.T) {
	t.Parallel()
	s := newStage(t)
	sink := s.start()
	mend := s.tell("stay-down")
	crash(t, sink)
	pipelinetest.Eventually(t, "three restarts", func() bool { return sink.Restarts() >= 3 })
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	_, err := sink.Deliver(ctx, order("pid"))
	wantError(t, err, "not running")
	mend()
	pid(t, sink)
}

func TestAPluginThatHangsIsReplaced(t *testing.T) {
	t.Parallel()
	s := newStage(t)
	sink := s.start()
	s.tell("hang")
	// On a busy machine, a short deadline can pass before the call arrives.
	pipelinetest.Eventually(t, "a restart", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		if _, err := sink.Deliver(ctx, order("any")); retry.IsPermanent(err) {
			t.Fatal(err)
		}
		return sink.Restarts() > 0
	})
	s.awaitLog("did not return after its context ended")
	pid(t, sink)
}

func TestAHungAttemptDoesNotEndTheOthers(t *testing.T) {
	t.Parallel()
	sink := newStage(t).start()
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	_, err := sink.Deliver(ctx, order("hang"))
	wantError(t, err, "no answer in time")
	_, err = sink.Deliver(t.Context(), order("slow"))
	must(t, err)
	pipelinetest.Eventually(t, "the hung plugin to be replaced", func() bool { return sink.Restarts() > 0 })
}
