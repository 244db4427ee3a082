package main

import (
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strings"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// firstLedger is empty. A daemon that has read it is connected and ready.
const firstLedger = 90_000_000

// form is how ledgers travel.
type form string

const (
	inBinary form = "binary"
	inJSON   form = "json"
)

// chain is a simulated server that serves the ledgers, renumbered, over and over.
type chain struct {
	*xrpltest.Server
	ledgers   *ledgers
	generator *xrpltest.Generator
	announced xrpltest.Ledger
	// height and events count what upTo has made.
	height, events int
}

func (l *ledgers) chain(config xrpltest.ServerConfig) *chain {
	c := &chain{ledgers: l, generator: xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: firstLedger, Transactions: 100})}
	c.announced = c.generator.Skip(1)
	c.Server = must(xrpltest.NewServer(config, c.announced))
	return c
}

func (c *chain) repeat() xrpltest.Ledger {
	i := c.height % len(c.ledgers.originals)
	c.height, c.events = c.height+1, c.events+len(c.ledgers.found[i])
	return c.generator.Repeat(c.ledgers.originals[i])
}

// upTo makes ledgers until there are that many events in all. The caller adds them.
func (c *chain) upTo(events int) (made []xrpltest.Ledger) {
	for c.events < events {
		made = append(made, c.repeat())
	}
	return made
}

// prepare gives the server ledgers in silence, and asks it for each: it keeps its
// replies, so that it has only to copy them while a clock runs.
func (c *chain) prepare(f form, ledgers ...xrpltest.Ledger) {
	c.AddSilently(ledgers...)
	for i, l := range ledgers {
		if i%100 == 99 {
			c.Announce(c.announced) // after a long silence, a reader would ask what it has missed
		}
		request := fmt.Sprintf(`{"method":"ledger","params":[{"ledger_index":%d,"transactions":true,"expand":true,"binary":%t,"api_version":2}]}`, l.Index(), f == inBinary)
		answer, err := http.Post(c.HTTPURL(), "application/json", strings.NewReader(request))
		check(err)
		must(io.Copy(io.Discard, answer.Body))
		check(answer.Body.Close())
	}
	if len(ledgers) > 1 {
		runtime.GC()
	}
}

// announce makes prepared ledgers known.
func (c *chain) announce(ledgers ...xrpltest.Ledger) {
	for _, l := range ledgers {
		if c.Requests(l.Index()) > 1 && l.Index() == ledgers[0].Index() {
			check(fmt.Errorf("ledger %d was read before the clock started", l.Index()))
		}
		c.Announce(l)
		c.announced = l
	}
}
