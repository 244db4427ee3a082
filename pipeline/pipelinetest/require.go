package pipelinetest

import (
	"os"
	"testing"
	"time"
)

// Unavailable ends a test that lacks something outside the process, such as a
// database server. It skips the test with the reason, or fails it when CI=true,
// so that a green build cannot hide a test that never ran.
func Unavailable(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("required under CI=true: "+format, args...)
	}
	t.Skipf(format, args...)
}

// patience bounds every wait. It is long because it only decides how soon a
// broken test ends.
const patience = 90 * time.Second

// Eventually polls until the condition holds. It fails the test, naming what
// was awaited, after 90 seconds.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; !condition(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}
