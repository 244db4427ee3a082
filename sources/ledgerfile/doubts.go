package ledgerfile

import (
	"errors"
	"fmt"
	"slices"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

var errMarker = errors.New(`the reply has a "marker", so it is one page of several and no more follow here: ` +
	`ask the server again with that marker until a reply has none, and give every page`)

// doubts gives the warnings about one input.
type doubts struct {
	name string
	warn func(string)

	values int
	// found says that there was a ledger, a transaction or an error.
	found bool
	// unfinished has each account whose last page so far has a marker.
	unfinished []page
}

type page struct {
	account string
	place   value
}

func (d *doubts) see(v value, reply ledger.Reply, err error) {
	if d.warn == nil {
		return
	}
	d.values++
	d.found = d.found || err != nil || reply.Ledger != nil || len(reply.Batch.Records) > 0
	if reply.Ledger != nil && !reply.Batch.Whole {
		if err := reply.Ledger.Check(); err != nil {
			d.warn(v.explain(d.name, fmt.Errorf("%w, so events may be missing: save it again", err)).Error())
		}
	}
	d.unfinished = slices.DeleteFunc(d.unfinished, func(p page) bool { return p.account == reply.Account })
	switch {
	case reply.More && reply.Account == "":
		d.warn(v.explain(d.name, errMarker).Error())
	case reply.More:
		d.unfinished = append(d.unfinished, page{reply.Account, value{line: v.line, element: v.element}})
	}
}

// end gives the warnings that only the end of the input settles.
func (d *doubts) end(clean bool) {
	for _, p := range d.unfinished {
		d.warn(p.place.explain(d.name, errMarker).Error())
	}
	switch {
	case d.warn == nil || !clean || d.found:
	case d.values == 0:
		d.warn(d.name + ": the input is empty: it has no ledgers or transactions")
	default:
		d.warn(d.name + ": the input has no ledgers or transactions")
	}
}
