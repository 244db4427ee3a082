package xrpl

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/time/rate"
)

// These tests run on a simulated clock.

func TestAServerThatNeverComplainsIsNeverPaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle, began := newThrottle(10*time.Second), time.Now()
		for range 1000 {
			if err := throttle.wait(t.Context()); err != nil {
				t.Fatal(err)
			}
			throttle.speedUp()
		}
		if waited := time.Since(began); waited != 0 {
			t.Errorf("waited %s", waited)
		}
	})
}

func TestThePaceSettlesNearTheServersLimit(t *testing.T) {
	for _, perSecond := range []float64{1, 5, 20} {
		synctest.Test(t, func(t *testing.T) {
			throttle, limit := newThrottle(10*time.Second), rate.NewLimiter(rate.Limit(perSecond), 5)
			served, refused := 0, 0
			for began := time.Now(); time.Since(began) < 5*time.Minute; {
				if err := throttle.wait(t.Context()); err != nil {
					t.Fatal(err)
				}
				if sent := time.Now(); limit.Allow() {
					served++
					throttle.speedUp()
				} else {
					refused++
					throttle.slowDown(sent, 0)
				}
			}
			if allowed := int(perSecond * 300); served < allowed*3/4 || refused > served/5 {
				t.Errorf("of %d allowed, %d were served and %d refused", allowed, served, refused)
			}
		})
	}
}

func TestNothingIsSentDuringAPauseThatTheServerAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		throttle, began := newThrottle(10*time.Second), time.Now()
		throttle.slowDown(began, 30*time.Second)
		for errors.Is(throttle.wait(t.Context()), errResting) {
			time.Sleep(time.Second)
		}
		if waited := time.Since(began); waited != 30*time.Second {
			t.Errorf("the first request went after %s", waited)
		}
	})
}

func TestBackoffNeverGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		waits := Mainnet().config.newBackoff()
		for began := time.Now(); time.Since(began) < 24*time.Hour; {
			wait := waits.NextBackOff()
			if wait <= 0 || wait > 10*time.Second {
				t.Fatalf("after %s the wait is %s", time.Since(began), wait)
			}
			time.Sleep(wait)
		}
	})
}
