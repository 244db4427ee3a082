package pipelinetest_test

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// sinkFaults are ways to break the contract, by what the suite must say of each.
var sinkFaults = map[string]func(deliver func(pipeline.Delivery) error, d pipeline.Delivery) error{
	"reported success": func(deliver func(pipeline.Delivery) error, d pipeline.Delivery) error {
		_ = deliver(d)
		return nil
	},
	"called permanent": func(deliver func(pipeline.Delivery) error, d pipeline.Delivery) error {
		return retry.Permanent(deliver(d))
	},
	"events arrived for": func(deliver func(pipeline.Delivery) error, d pipeline.Delivery) error {
		return errors.Join(deliver(d), deliver(d))
	},
	"was never sent": func(deliver func(pipeline.Delivery) error, d pipeline.Delivery) error {
		d.Event.Payload = d.Event.Payload[:min(len(d.Event.Payload), 4096)]
		return deliver(d)
	},
}

// The suite fails the test that runs it, so each fault gets a process of its own.
func TestSinkSuiteCatchesBrokenSinks(t *testing.T) {
	const variable = "PIPELINETEST_SINK_FAULT"
	fault, inChild := sinkFaults[os.Getenv(variable)]
	if !inChild {
		for complaint := range sinkFaults {
			child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
			child.Env = append(os.Environ(), variable+"="+complaint)
			if output, err := child.CombinedOutput(); err == nil || !strings.Contains(string(output), complaint) {
				t.Errorf("the suite did not say %q: %v\n%s", complaint, err, output)
			}
		}
		return
	}
	pipelinetest.TestSink(t, func(t *testing.T) pipelinetest.SinkFixture {
		recorder := new(pipelinetest.Recorder)
		deliver := func(d pipeline.Delivery) error {
			_, err := recorder.Deliver(t.Context(), d)
			return err
		}
		return pipelinetest.SinkFixture{
			Sink: pipeline.SinkFunc(func(_ context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
				return pipeline.Receipt{}, fault(deliver, d)
			}),
			Received: recorder.Events,
			Refuse: func() func() {
				recorder.FailNext(errors.New("busy"))
				return func() {}
			},
		}
	})
}
