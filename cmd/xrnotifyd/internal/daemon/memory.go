package daemon

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	lookEvery = 2 * time.Second
	// quietBelow is the bytes allocated between two looks by a process at rest.
	quietBelow = 256 << 10
	// worthReleasing is the bytes allocated since the last release.
	worthReleasing = 8 << 20
)

// releaseMemory returns the heap of a burst to the system once the burst is
// over. Left alone, the runtime takes minutes over it, since a process at rest
// hardly ever collects.
func releaseMemory(ctx context.Context) {
	allocated := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	var atLastLook, atLastRelease uint64
	for ticks := time.Tick(lookEvery); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		metrics.Read(allocated)
		now := allocated[0].Value.Uint64()
		if now-atLastLook < quietBelow && now-atLastRelease > worthReleasing {
			debug.FreeOSMemory()
			atLastRelease = now
		}
		atLastLook = now
	}
}
