package sqlstore

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAStepForwardIsBelievedOnlyOnceItHasLasted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := clock{start: time.Now()}
		for i, step := range []struct{ after, theirs, ours time.Duration }{
			{0, time.Hour, time.Hour}, // there is nothing to hold the first reading against
			{time.Second, 0, 0},
			{time.Second, maxStep / 2, maxStep / 2},
			{time.Second, 0, 0},
			{time.Second, time.Hour, 0},
			{stepPatience - time.Second, time.Hour, 0},
			{time.Minute, 0, 0},
			{time.Minute, time.Hour, 0}, // the wait starts again
			{stepPatience, time.Hour, time.Hour},
		} {
			time.Sleep(step.after)
			c.observe(time.Now().Add(step.theirs), time.Now())
			if off := c.now().Sub(time.Now().Add(step.ours)); off.Abs() > 2*time.Millisecond {
				t.Fatalf("after step %d the clock is off by %s", i, off)
			}
		}
	})
}

func TestTransactionsThatSeeTheSameStepBackTakeItOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := clock{start: time.Now()}
		c.observe(time.Now().Add(time.Hour), time.Now())
		asked := time.Now()
		time.Sleep(time.Millisecond)
		c.observe(time.Now(), asked)
		c.observe(time.Now(), asked)
		if off := time.Until(c.now()); off.Abs() > 2*time.Millisecond {
			t.Fatalf("the clock is off by %s", off)
		}
	})
}
