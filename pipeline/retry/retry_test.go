package retry_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/cenkalti/backoff/v4"

	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

func TestEachWaitIsJitteredByATenth(t *testing.T) {
	lowest, highest := time.Hour, time.Duration(0)
	for range 2000 {
		wait, _ := retry.Default().Next(1)
		lowest, highest = min(lowest, wait), max(highest, wait)
	}
	if lowest < 54*time.Second || lowest > 56*time.Second || highest < 64*time.Second || highest > 66*time.Second {
		t.Errorf("a minute's wait ranged from %s to %s", lowest, highest)
	}
}

type fixed struct{}

func (fixed) Next(failures int) (time.Duration, bool) { return time.Minute, failures < 3 }

type journal struct {
	failures int
	verdict  retry.Verdict
}

func (j *journal) Progress(*message.Message) (retry.Policy, int) { return fixed{}, j.failures }
func (j *journal) Record(_ *message.Message, v retry.Verdict)    { j.verdict = v }

func TestMiddlewareTurnsErrorsIntoVerdicts(t *testing.T) {
	busy := errors.New("busy")
	for name, c := range map[string]struct {
		err      error
		failures int
		wait     time.Duration
	}{
		"success":                       {nil, 0, 0},
		"failure":                       {busy, 1, time.Minute},
		"the schedule is used up":       {busy, 2, 0},
		"permanent, though wrapped":     {fmt.Errorf("post: %w", retry.Permanent(busy)), 0, 0},
		"a hint lengthens":              {retry.After(time.Hour, busy), 0, time.Hour},
		"a hint never shortens":         {retry.After(time.Second, busy), 0, time.Minute},
		"a hint is capped":              {retry.After(99*time.Hour, busy), 0, 24 * time.Hour},
		"a hint adds no attempt":        {retry.After(time.Hour, busy), 2, 0},
		"marking nil leaves it success": {retry.Permanent(retry.After(time.Hour, nil)), 0, 0},
	} {
		j := &journal{failures: c.failures}
		_, err := retry.Middleware(j)(func(*message.Message) ([]*message.Message, error) { return nil, c.err })(message.NewMessage("", nil))
		if v := j.verdict; err != nil || errors.Is(v.Err, busy) != (c.err != nil) || v.Again != (c.wait != 0) || v.Wait != c.wait {
			t.Errorf("%s: the verdict is %+v and the error %v, want a wait of %s", name, v, err, c.wait)
		}
	}
}

func TestParseDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{"0": 0, " 90S ": 90 * time.Second, "7d": 168 * time.Hour, "1d12h": 36 * time.Hour, "0.5D": 12 * time.Hour} {
		if got, err := retry.ParseDuration(text); err != nil || got != want {
			t.Errorf("%q is %s, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"", "5", "d", "-1s", "-1d", "1h1d", "1d1d", "1d-1h", "999999999d", "5 minutes"} {
		if got, err := retry.ParseDuration(text); err == nil {
			t.Errorf("%q is taken for %s", text, got)
		}
	}
}

func FuzzParseDuration(f *testing.F) {
	f.Add("1.5d3h")
	f.Fuzz(func(t *testing.T, text string) {
		if d, err := retry.ParseDuration(text); err == nil && d < 0 {
			t.Errorf("%q is %s", text, d)
		}
	})
}

func ExampleBackOff() {
	policy := retry.BackOff(func() backoff.BackOff {
		doubling := backoff.NewExponentialBackOff(backoff.WithInitialInterval(time.Second), backoff.WithMultiplier(2), backoff.WithRandomizationFactor(0))
		return backoff.WithMaxRetries(doubling, 3)
	})
	for failures := 1; failures <= 4; failures++ {
		fmt.Println(policy.Next(failures))
	}
	// Output:
	// 1s true
	// 2s true
	// 4s true
	// 0s false
}
