package catalog

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// erratic finds up to two events in a record, and fails on one in a hundred.
func erratic(name string, onDemand bool, seed uint64) model.Classifier {
	return model.Classifier{
		Types: []model.EventType{{Name: name, OnDemand: onDemand}},
		Classify: func(_ context.Context, r model.Record, found []model.Facts) ([]model.Facts, error) {
			random := rand.New(rand.NewPCG(seed, uint64(r.Data[0])))
			for i := range random.IntN(3) {
				found = append(found, model.Facts{ID: fmt.Sprint(name, r.ID, ":", i), Type: name, Payload: []byte("{}")})
			}
			if random.IntN(100) == 0 {
				return found, errors.New("it fits no rule")
			}
			return found, nil
		},
	}
}

func TestEventsAndTheirPlacesAreTheSameOnAnyNumberOfCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	closed := time.Unix(1_700_000_000, 0)
	var events, faults int
	for seed := range uint64(50) {
		c, err := New(t.Context(), []model.Classifier{erratic("a", false, seed), erratic("b", true, seed+100), erratic("c", true, seed+200)}, nil, nil)
		if err != nil {
			t.Fatal(err)
		}
		b := &model.Batch{LedgerIndex: 7, Time: closed, Whole: true}
		for i := range 3 * int(seed) {
			b.Records = append(b.Records, model.Record{ID: strconv.Itoa(i), LedgerIndex: 7, Time: closed, Data: []byte{byte(i)}})
		}
		demand := c.Demand(func(name string) bool { return name != "b" || seed%2 == 0 })
		runtime.GOMAXPROCS(1)
		want, wantRefused := c.Classify(t.Context(), demand, b, closed)
		runtime.GOMAXPROCS(5)
		got, refused := c.Classify(t.Context(), demand, b, closed)
		if len(got)+len(want) > 0 && !reflect.DeepEqual(got, want) || !reflect.DeepEqual(refused, wantRefused) {
			t.Fatalf("with seed %d, five cores find other events, places or faults than one", seed)
		}
		events, faults = events+len(want), faults+len(wantRefused)
	}
	if events == 0 || faults == 0 {
		t.Fatalf("%d events and %d faults were compared", events, faults)
	}
}
