package xrpl

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

// diagnosis is how a session is doing. The advice is for the live reader only.
type diagnosis struct {
	state           pipeline.SourceState
	server          string
	ledger          uint64
	problem, advice string
}

func (s *session) diagnose() diagnosis {
	best := s.furthest()
	d := diagnosis{state: pipeline.SourceConnecting, ledger: s.next}
	if s.servedBy != nil && s.servedBy.conn != nil {
		d.server = s.servedBy.String()
	} else if best != nil {
		d.server = best.String()
	}

	switch {
	case s.next != 0 && best != nil && best.tip.index+1 >= s.next:
		s.diagnoseReading(&d, best)
	case !s.settled():
	case slices.ContainsFunc(s.links, func(l *link) bool { return l.conn != nil && s.foreign(l) }):
		d.state = pipeline.SourceStuck
		d.problem = fmt.Sprintf("the hash chain is broken: ledger %d does not continue the ledgers read so far (%s)", s.next, s.describeServers())
		d.advice = fmt.Sprintf("Check that the servers are on %s. If that network has been reset, start with a new database, "+
			"or run `xrnotifyd cursor set %d` to go on with the new chain", s.network.name, s.next-1)
	case best != nil && s.next == 0: // no ledger has had a quorum yet
	case best != nil:
		s.diagnoseBehind(&d, best)
	case !slices.ContainsFunc(s.links, func(l *link) bool { return !errors.As(l.err, new(unfit)) }):
		d.state, d.problem = pipeline.SourceStuck, "every server is refused ("+s.describeServers()+")"
	case !slices.ContainsFunc(s.links, func(l *link) bool { return !l.resting() }):
		d.problem, d.advice = "no server is usable ("+s.describeServers()+")", adviceOnLimits
	default:
		d.problem, d.advice = "no server is usable ("+s.describeServers()+")", "Check the URLs and the connection; the source keeps trying"
	}
	s.diagnoseQuorum(&d)
	// Another server may have supplied the ledger at once, and nobody would see why.
	if d.problem == "" && s.reporter != nil && s.lie != "" && time.Since(s.liedAt) < 6*s.config.MaxBackoff {
		d.problem, d.advice = s.lie, "Nothing of it was used; replace that server if this happens again"
	}
	return d
}

// diagnoseReading is for when a server has got at least as far as the source.
func (s *session) diagnoseReading(d *diagnosis, best *link) {
	d.state = pipeline.SourceFollowing
	slack := uint64(0)
	if s.search != nil {
		slack = usualSample // ledgers pile up between searches
	}
	if best.tip.index+s.unstored > s.next+slack {
		d.state = pipeline.SourceCatchingUp
	}
	due := s.due()
	if due == nil || due.failures == nil || due.index > best.tip.index {
		overdue := slices.IndexFunc(s.late, func(l *slot) bool {
			l = l.needed()
			return l.failures != nil && time.Since(l.failingSince) >= s.config.StuckAfter
		})
		switch {
		case best.resting() && s.pick(min(s.next, best.tip.index), nil, true) == nil:
			d.problem, d.advice = "waiting as the servers ask ("+s.describeServers()+")", adviceOnLimits
		case overdue >= 0:
			d.problem = fmt.Sprintf("ledger %d was left out of account_tx, and no server supplies it now (%s)",
				s.late[overdue].index, s.describe(s.late[overdue].needed()))
			d.advice = "Add a server with full history; newer ledgers are read meanwhile"
		case d.state == pipeline.SourceFollowing && due == nil && time.Since(best.advancedAt) > 6*s.config.QuietAfter:
			d.problem = fmt.Sprintf("no server has had a new ledger since %s (%s)", best.advancedAt.UTC().Format(time.RFC3339), s.describeServers())
			d.advice = "If the network itself has not halted, add another server"
		}
		return
	}

	d.ledger = due.index
	mayHaveIt := func(l *link) bool {
		return l.resting() || l.conn != nil && l.tip.index >= due.index && !declines(due.failures[l])
	}
	hasNotDenied := func(l *link) bool {
		kind, _ := rpc.Inspect(due.failures[l])
		return kind != rpc.Lacking && !errors.As(l.err, new(unfit))
	}
	switch {
	case time.Since(due.failingSince) < s.config.StuckAfter || slices.ContainsFunc(s.links, mayHaveIt):
		d.state, d.problem = pipeline.SourceCatchingUp, fmt.Sprintf("trying again for ledger %d (%s)", due.index, s.describeServers())
	case due.proves != 0:
		d.state = pipeline.SourceStuck
		d.problem = fmt.Sprintf("ledger %d cannot be proved, because no server supplies the header of ledger %d (%s)", due.proves, due.index, s.describeServers())
		d.advice = "The source keeps trying; add a server with full history"
	case slices.ContainsFunc(s.links, hasNotDenied):
		// The ledger may well come yet, so nobody is told to give it up.
		d.state, d.problem = pipeline.SourceStuck, fmt.Sprintf("no server supplies ledger %d (%s)", due.index, s.describeServers())
		d.advice = "The source keeps trying; if this lasts, add another server"
	default:
		d.state, d.problem = pipeline.SourceStuck, fmt.Sprintf("no server has ledger %d (%s)", due.index, s.describeServers())
		d.advice = fmt.Sprintf("Add a server with full history, or skip the ledger and lose its events with `xrnotifyd cursor set %d` "+
			"(the number is the last ledger to count as done)", max(due.index, s.next-1))
	}
}

const adviceOnLimits = "Reading goes on by itself; if this happens often, add a server with higher limits"

// diagnoseBehind is for when every server's newest ledger is older than the
// last one read.
func (s *session) diagnoseBehind(d *diagnosis, best *link) {
	switch {
	case s.parentHash == "":
		d.state = pipeline.SourceFollowing
		d.problem = fmt.Sprintf("waiting for ledger %d, which is in the future: the newest is %d", s.next, best.tip.index)
	case s.wasReset(best.tip):
		d.state = pipeline.SourceStuck
		d.problem = fmt.Sprintf("%s appears to have been reset: ledger %d has been read, but the newest is now %d (%s)",
			s.network.name, s.next-1, best.tip.index, s.describeServers())
		d.advice = "Check that the servers are on " + s.network.name + ". If so, start with a new database, " +
			"or run `xrnotifyd cursor set N`, N being the last ledger of the new chain to count as done"
	case time.Since(s.acceptedAt) < s.config.QuietAfter:
		// The machines behind one address are often a ledger apart.
		d.state = pipeline.SourceFollowing
	default:
		d.problem = fmt.Sprintf("every server is behind ledger %d, which has been read (%s)", s.next-1, s.describeServers())
		d.advice = "The source waits for them; add a server that is up to date"
	}
}

// due returns what reading waits for: a header that proves the first slot of the
// window, that slot, one that stands for a failing search, or nil.
func (s *session) due() *slot {
	switch {
	case len(s.walk.headers) > 0:
		return s.walk.headers[0]
	case len(s.window.slots) > 0 && s.window.slots[0].got != nil:
		return &slot{index: s.window.slots[0].index} // its failures are over
	case len(s.window.slots) > 0:
		return s.window.slots[0]
	case s.search != nil && s.search.failures != nil:
		return &slot{index: s.next, attempts: s.search.attempts}
	}
	return nil
}

// describeServers says of each server why it does not supply the due ledger.
func (s *session) describeServers() string { return s.describe(s.due()) }

func (s *session) describe(due *slot) string {
	var failures map[*link]error
	if due != nil {
		failures = due.failures
	}
	var lines []string
	for _, l := range s.links {
		var line string
		switch {
		case l.err != nil:
			line = l.err.Error()
		case l.conn == nil:
			line = "it has not answered yet"
		case failures[l] != nil && l.history != "":
			line = fmt.Sprintf("%v, and claims ledgers %s", failures[l], l.Quote(l.history))
		case failures[l] != nil:
			line = failures[l].Error()
		case l.tip.index == 0:
			line = "it has no validated ledger"
		default:
			line = fmt.Sprintf("its newest ledger is %d", l.tip.index)
		}
		if l.conn != nil && l.noValidations != nil {
			line += fmt.Sprintf(", and asked for validations, %v", l.noValidations)
		}
		if r, resting := l.throttle.resting(); resting {
			line += ", and " + r.String()
		}
		lines = append(lines, l.String()+": "+line)
	}
	return strings.Join(lines, "; ")
}
