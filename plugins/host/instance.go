package host

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-plugin"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/plugins/internal/protocol"
	"github.com/xrnotifyd/xrnotify/plugins/internal/sinkv1"
)

const (
	stopPatience = 3 * time.Second
	// exitPatience is how long a process gets to be seen ending, once its
	// connection has.
	exitPatience = 500 * time.Millisecond
)

// instance is one run of a plugin, from its launch to its end.
type instance struct {
	process *process
	client  *plugin.Client
	sink    sinkv1.SinkClient
	health  grpc_health_v1.HealthClient
	// lost is set by the first call to find the connection gone, so that the
	// deliveries behind it wait for the next instance.
	lost      atomic.Bool
	delivered atomic.Bool
}

func (in *instance) deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	answer, err := in.sink.Deliver(ctx, protocol.EncodeDelivery(d))
	if err != nil {
		return pipeline.Receipt{}, in.explain(ctx, err)
	}
	if answer.GetFailure() == nil {
		in.delivered.Store(true)
	}
	return pipeline.Receipt{Status: int(answer.GetStatus()), Body: answer.GetBody()}, protocol.DecodeError(answer.GetFailure())
}

// explain words a call that brought no answer.
func (in *instance) explain(ctx context.Context, err error) error {
	switch code := status.Code(err); {
	case code == codes.DeadlineExceeded || errors.Is(ctx.Err(), context.DeadlineExceeded):
		return fmt.Errorf("no answer in time: %w", context.DeadlineExceeded)
	case ctx.Err() != nil:
		return fmt.Errorf("stopped waiting for an answer: %w", ctx.Err())
	case code == codes.Unavailable || code == codes.Canceled:
		// A plugin in another language may answer with these codes itself.
		// A check that merely runs out of time is no reason to end the other attempts.
		if status.Code(in.ping(ctx, exitPatience)) != codes.Unavailable {
			break
		}
		in.lost.Store(true)
		if in.process.exitsWithin(exitPatience) {
			return fmt.Errorf("no answer: %w", in.process.exitError())
		}
	}
	return err
}

func (in *instance) ping(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	_, err := in.health.Check(ctx, &grpc_health_v1.HealthCheckRequest{Service: plugin.GRPCServiceName})
	return err
}

// stop ends the instance in good order if it cooperates, and regardless if not.
func (in *instance) stop() error {
	defer in.discard()
	ctx, cancel := context.WithTimeout(context.Background(), stopPatience)
	defer cancel()
	answer, err := in.sink.Stop(ctx, &sinkv1.StopRequest{})
	if err != nil {
		in.process.log.Warn("the plugin did not stop when asked, and is killed", "error", status.Convert(err).Message())
		return nil
	}
	in.process.lifeline.Close()
	in.process.exitsWithin(exitPatience)
	return protocol.DecodeError(answer.GetFailure())
}

// discard kills the process before go-plugin is told to, which would first wait
// for a frozen one to answer.
func (in *instance) discard() {
	in.process.kill()
	in.client.Kill()
	in.process.removeSocket()
}
