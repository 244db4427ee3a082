package main

import (
	"bytes"
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/examples/internal/exampletest"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/plugins/host"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestEachEventIsInTheHostsLog(t *testing.T) {
	program := exampletest.Program(t)
	var log bytes.Buffer
	sink, err := host.New(host.Config{Name: "log", Path: program, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	if err != nil {
		t.Fatal(err)
	}
	if err := sink.Start(t.Context()); err != nil {
		t.Fatal(err)
	}
	d := pipelinetest.Delivery(1)
	_, err = sink.Deliver(t.Context(), d)
	if err := errors.Join(err, sink.Close()); err != nil || !strings.Contains(log.String(), "event_id="+d.Event.ID) {
		t.Errorf("got %v, and the log:\n%s", err, &log)
	}
}
