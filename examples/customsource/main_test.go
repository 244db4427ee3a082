package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/examples/internal/exampletest"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

func TestMain(m *testing.M) { exampletest.Main(m, main) }

func TestASecondRunGoesOnFromTheCheckpoint(t *testing.T) {
	program, file := exampletest.Program(t), filepath.Join(t.TempDir(), "readings.txt")
	var lines string
	for _, run := range []struct{ added, want string }{
		{"freezer -18\nnonsense\nfridge 11\n", `"warm:line-3".*"sensor":"fridge","celsius":11`},
		{"cellar 8.5\n", `"warm:line-4".*"sensor":"cellar"`},
	} {
		lines += run.added
		exampletest.Check(t, os.WriteFile(file, []byte(lines), 0o600))
		example := exampletest.Start(t, program, file)
		example.Await(t, run.want)
		example.Stop(t)
		if alarms := strings.Count(example.String(), "sensor.too_warm"); alarms != 1 {
			t.Errorf("%d alarms, want 1", alarms)
		}
	}
}

func TestTheSourceConforms(t *testing.T) {
	pipelinetest.TestSource(t, pipelinetest.SourceSuite{New: func(t *testing.T) (pipeline.Source, []string) {
		file := filepath.Join(t.TempDir(), "readings.txt")
		exampletest.Check(t, os.WriteFile(file, []byte("a 1\nb 2\nc 3\n"), 0o600))
		return readings{file}, []string{"line-1", "line-2", "line-3"}
	}})
}
