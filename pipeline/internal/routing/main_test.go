package routing_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

// No goroutine outlives Run, in any test of this package.
func TestMain(m *testing.M) {
	rig.Crowd()
	goleak.VerifyTestMain(m)
}
