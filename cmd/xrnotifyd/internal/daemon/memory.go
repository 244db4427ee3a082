package daemon

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	lookEvery = time.Second
	// The heap may grow to five times what is live, but once the runtime holds
	// allowance, only by half.
	gcPercent = 400
	allowance = 50 << 20
	// quietBelow is the bytes allocated between two looks by a process at rest.
	quietBelow = 128 << 10
	// worthReleasing is the bytes allocated since the last release.
	worthReleasing = 4 << 20
)

// manageMemory suits the collector to a small heap and work that comes in bursts.
// By default it would run during nearly every ledger, and then take minutes to
// give a burst's memory back. GOGC or GOMEMLIMIT leave all that to the operator.
func manageMemory(ctx context.Context) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	debug.SetGCPercent(gcPercent)
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	var atLastLook, atLastRelease uint64
	for ticks := time.Tick(lookEvery); ; {
		metrics.Read(samples)
		allocated, live := samples[0].Value.Uint64(), samples[1].Value.Uint64()+samples[2].Value.Uint64()
		debug.SetMemoryLimit(int64(max(allowance, live+live/2+allowance/4)))
		if allocated-atLastLook < quietBelow && allocated-atLastRelease > worthReleasing {
			debug.FreeOSMemory()
			atLastRelease = allocated
		}
		atLastLook = allocated
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
	}
}
