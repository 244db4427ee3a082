package typed

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestTimesAsPeopleTypeThem(t *testing.T) {
	want := time.Date(2024, 1, 15, 0, 0, 0, 0, time.UTC)
	for _, text := range []string{"2024-01-15", " 2024-01-15t00:00:00z", "2024-01-15T02:00:00+02:00", "2024-01-15T02:00:00 02:00", "2024-01-14 19:00:00-05:00"} {
		if got, err := Time(text); err != nil || !got.Equal(want) {
			t.Errorf("%q is %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "01/02/2024", "2024-01-15T00:00:00", "2024-02-30"} {
		if got, err := Time(text); err == nil {
			t.Errorf("%q is taken for %v", text, got)
		}
	}
}

func TestDurationsSurviveTheRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d := time.Duration(rapid.IntRange(0, 5000).Draw(t, "n")) * rapid.SampledFrom([]time.Duration{time.Millisecond, time.Second, time.Minute, time.Hour}).Draw(t, "unit")
		if got, err := Duration(FormatDuration(d)); err != nil || got != d {
			t.Fatalf("%s became %s, %v", d, got, err)
		}
	})
}
