package main

import (
	"os"
	"strings"
	"testing"
)

func TestEveryMeasureHasItsTableInThePage(t *testing.T) {
	data, err := os.ReadFile("../../docs/performance.md")
	if err != nil {
		t.Fatal(err)
	}
	page, names := string(data), []string{"xrnbench"}
	for _, m := range measures {
		names = append(names, m.name)
	}
	for _, name := range names {
		if page, err = place(page, name, "| measured |\n"); err != nil {
			t.Fatal(err)
		}
	}
	_, results, _ := strings.Cut(page, "\n## ")
	if placed, rows := strings.Count(results, "| measured |\n"), strings.Count(results, "\n|"); placed != len(names) || rows != placed {
		t.Errorf("%d tables were placed, of %d, and %d rows are not the benchmark's", placed, len(names), rows-placed)
	}
}

func TestATableNeverLandsInAnotherSection(t *testing.T) {
	if page, err := place("## One (`one`)\n\nText.\n\n## Two (`two`)\n\n| a |\n", "one", "| b |\n"); err == nil {
		t.Errorf("got %q, want an error", page)
	}
}

func TestATableLeavesOutWhatWasNotMeasured(t *testing.T) {
	found := newTable("Count", "Against the baseline", "Share")
	found.row(whole(1234567), ratio(1.0, 0), ratio(1.0, 4))
	found.row(whole(-123))
	if got, want := found.markdown(false), "| Count | Share |\n|---|---|\n| 1,234,567 | 0.25 |\n| -123 |  |\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
