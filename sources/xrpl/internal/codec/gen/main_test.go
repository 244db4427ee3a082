package main

import (
	"bytes"
	"os"
	"testing"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/recorded"
)

func TestTheTableIsThatOfThePublishedCodes(t *testing.T) {
	want, err := generate(recorded.File(t, "proof/definitions.json"))
	if err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile("../table.go"); err != nil || !bytes.Equal(got, want) {
		t.Errorf("table.go is out of date, or unreadable: %v", err)
	}
}
