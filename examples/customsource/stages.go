package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"os"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// readings is a source: a file that only grows, with the line number as its checkpoint.
type readings struct{ path string }

func (r readings) Read(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) error {
	file, err := os.Open(r.path)
	if err != nil {
		return err
	}
	defer file.Close()
	lines := bufio.NewScanner(file)
	for number := uint64(1); lines.Scan(); number++ {
		if number <= after.LedgerIndex {
			continue
		}
		// Emit returns once the line's events and the checkpoint are both on disk.
		err := feed.Emit(ctx, pipeline.Batch{
			Records:    []pipeline.Record{{ID: fmt.Sprint("line-", number), Data: []byte(lines.Text())}},
			Checkpoint: pipeline.Checkpoint{LedgerIndex: number},
		})
		if err != nil {
			return err
		}
	}
	return lines.Err()
}

// tooWarm is a classifier.
type tooWarm struct{ limit float64 }

type reading struct {
	Sensor  string  `json:"sensor"`
	Celsius float64 `json:"celsius"`
}

func (tooWarm) Types() []pipeline.EventType {
	return []pipeline.EventType{{Name: "sensor.too_warm", Description: "A reading is above the limit."}}
}

func (c tooWarm) Classify(_ context.Context, record pipeline.Record) ([]pipeline.Event, error) {
	var r reading
	if _, err := fmt.Sscan(string(record.Data), &r.Sensor, &r.Celsius); err != nil {
		return nil, fmt.Errorf("want a name and a temperature: %w", err) // this quarantines the line
	}
	if r.Celsius <= c.limit {
		return nil, nil
	}
	payload, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	// The id comes from the record alone, so reading a line twice sends nothing twice.
	return []pipeline.Event{{ID: "warm:" + record.ID, Type: "sensor.too_warm", Payload: payload, Accounts: []string{r.Sensor}}}, nil
}
