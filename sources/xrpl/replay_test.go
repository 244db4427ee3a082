package xrpl_test

import (
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func readRange(t *testing.T, source *xrpl.Source, first, last uint64) (got []pipeline.Batch, err error) {
	err = source.ReadRange(t.Context(), first, last, func(b pipeline.Batch) error {
		got = append(got, b)
		return nil
	})
	return got, err
}

func TestARangeRidesOutPassingFaults(t *testing.T) {
	onEverySetup(t, func(t *testing.T, s setup) {
		server := serve(t, s.ServerConfig, chain...)
		server.Fail(chain[4].Index(), xrpltest.NotFound, xrpltest.Unvalidated, xrpltest.WrongParent)
		server.Fail(chain[6].Index(), xrpltest.OverLimit, xrpltest.MissingOne)
		config := brisk(s.url(server))
		config.StuckAfter = never
		got, err := readRange(t, newSource(t, config), chain[2].Index(), chain[9].Index())
		if err != nil {
			t.Fatal(err)
		}
		requireLedgers(t, got, chain[2:10])
		if n := server.Requests(chain[10].Index()); n != 0 {
			t.Errorf("a ledger past the range was asked for %d times", n)
		}
	})
}

func TestARangeSaysWhichLedgerCannotBeHad(t *testing.T) {
	holed, down := serve(t, xrpltest.ServerConfig{}, chain[:10]...), serve(t, xrpltest.ServerConfig{})
	holed.Forget(chain[3].Index())
	down.SetDown(true)
	for want, c := range map[string]struct {
		server      *xrpltest.Server
		first, last int
		emitted     []xrpltest.Ledger
	}{
		"no server has ledger 90000003":                         {holed, 1, 5, chain[1:3]},
		"no server has ledger 90000010: the newest is 90000009": {holed, 8, 12, chain[8:10]},
		"ledger 90000001: no server is usable":                  {down, 1, 2, nil},
		"every server is refused":                               {serve(t, xrpltest.ServerConfig{NetworkID: 1}, chain...), 1, 2, nil},
		"does not end before it starts":                         {holed, 2, 1, nil},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			config := brisk(c.server.URL())
			config.QuietAfter, config.StuckAfter = never, 100*time.Millisecond
			got, err := readRange(t, newSource(t, config), chain[c.first].Index(), chain[c.last].Index())
			if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "cursor") {
				t.Errorf("got %v", err)
			}
			requireLedgers(t, got, c.emitted)
		})
	}
}

func TestARangeYieldsToRead(t *testing.T) {
	server := serve(t, xrpltest.ServerConfig{}, chain...)
	live := chain[len(chain)-1]
	server.Fail(live.Index(), xrpltest.NoReply)
	config := brisk(server.URL())
	config.StuckAfter = never
	r := read(t, config, checkpointAt(chain[len(chain)-2]))
	awaitRequests(t, server, live, 1)

	done := make(chan []pipeline.Batch)
	go func() {
		got, _ := readRange(t, r.source, chain[0].Index(), chain[3].Index())
		done <- got
	}()
	// Another source, started later, gets through in the meantime.
	if _, err := readRange(t, newSource(t, config), chain[4].Index(), chain[20].Index()); err != nil {
		t.Error(err)
	}
	if server.Requests(chain[0].Index()) != 0 {
		t.Error("the range went ahead of the live reader")
	}
	server.SetDown(false) // cuts the connection that hangs
	requireLedgers(t, <-done, chain[:4])
	r.expect([]xrpltest.Ledger{live})
}
