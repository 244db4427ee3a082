package replay_test

import (
	"testing"

	"go.uber.org/goleak"
)

// No goroutine outlives Run, in any test of this package.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }
