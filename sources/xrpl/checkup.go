package xrpl

import (
	"cmp"
	"errors"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

// chore is a request that reading can do without. One that fails is put off for
// longer each time, so that it does not use up the server's patience.
type chore struct {
	failures  int
	notBefore time.Time
}

func (c *chore) due() bool { return !time.Now().Before(c.notBefore) }

func (c *chore) did(err error, maxBackoff time.Duration) {
	switch _, hint := rpc.Inspect(err); {
	case err == nil:
		*c = chore{}
	case !errors.Is(err, errResting):
		// What draws a wait is put off for longer than the wait, or nothing else
		// would ever get its turn.
		c.notBefore = time.Now().Add(maxBackoff/100<<min(c.failures, 12) + min(hint, 24*time.Hour)<<min(c.failures+1, 5))
		c.failures++
	}
}

// enoughStrikes is when a server that does not answer server_info is used like
// one that states no network. One passing fault must not let a testnet server in.
const enoughStrikes = 3

// finding is what one round of questions has shown about a server.
type finding struct {
	newest  tip
	header  *fetched
	history string
	// answered says that some question was; failure is why one was not.
	answered bool
	failure  error
}

// ask admits a server, or admits it again, and learns its newest ledger. It
// returns an error only for a server that is unfit or gives no sign of life:
// one that serves ledgers is read, whatever it makes of these questions.
func (w *watcher) ask() error {
	l, was, lastAsked := w.link, w.peek(), w.askedAt
	w.askedAt = time.Now()
	usable := func() bool { return w.refusal == nil && (w.fit || was.chained || w.strikes >= enoughStrikes) }

	var f finding
	// After a failure the header goes first: server_info may end the connection.
	headerFirst := w.inquiring.failures > 0 || w.listening()
	if headerFirst {
		w.askHeader(&f)
	}
	// Following accounts has to be cheap, and a header is the smaller answer.
	spared := w.listening() && was.admitted && f.newest.index != 0
	if w.inquiring.due() && !spared || !usable() || f.newest.index == 0 && was.tip == 0 {
		if w.askInfo(&f, was.tip != 0 || f.answered); w.refusal != nil {
			return w.refusal
		}
	}
	// The close time tells a server that is behind from a network that was reset.
	if !headerFirst && (f.newest.index == 0 || f.newest.index+1 < was.next) {
		w.askHeader(&f)
	}
	alive := f.answered || l.resting() || w.peek().activeAt.After(lastAsked) || w.subscribed && declines(f.failure)
	if !alive {
		return f.failure
	}

	w.update(func() {
		// A tip may fall, but not by an answer that an announcement overtook.
		mayFall := f.newest.index != 0 && l.conn != nil && l.announcedAt.Before(w.askedAt)
		if f.newest.index > l.tip.index || mayFall {
			l.moveTip(f.newest)
		}
		l.history, l.header = cmp.Or(f.history, l.history), f.header
		switch {
		case l.conn != nil || len(l.refuse) > 0:
		case usable() && (f.answered || l.tip.index != 0 || w.subscribed):
			l.conn, l.err = w.conn, nil
			if !w.fit && !was.chained {
				w.warn(l, "XRPL server does not answer server_info, so its network is unchecked; reading from it all the same")
			}
		case l.resting():
			l.err = cmp.Or(f.failure, l.err)
		}
	})
	return nil
}

// askInfo asks for server_info. up says that the server has answered otherwise.
func (w *watcher) askInfo(f *finding, up bool) {
	reply, err := w.link.call(w.ctx, w.conn, rpc.ServerInfo)
	w.inquiring.did(err, w.config.MaxBackoff)
	switch kind, hint := rpc.Inspect(err); {
	case err == nil:
		w.refusal = w.network.admit(reply.Info.NetworkID)
		if w.refusal == nil && reply.Info.AmendmentBlocked {
			w.refusal = unfit("it is amendment blocked, and validates no more ledgers: upgrade it, or use another server")
		}
		if f.newest.index == 0 {
			f.newest = newTip(reply.Info.ValidatedLedger.Seq, 0)
		}
		f.history, f.answered, w.fit, w.strikes = reply.Info.CompleteLedgers, true, true, 0
	case kind == rpc.Unsupported:
		w.strikes = enoughStrikes
	case errors.Is(err, errResting), !up:
	case hint > 0:
		w.strikes += 2 // each costs a wait
	default:
		w.strikes++
	}
	f.failure = cmp.Or(f.failure, err)
}

func (w *watcher) askHeader(f *finding) {
	err := w.askLedger(w.link, w.conn, rpc.NewestHeader, func(reply *rpc.Reply) error {
		if reply.Validated {
			f.newest = tipOf(reply)
			f.header, _ = w.link.readHeader(reply, f.newest.index) // one that fails is asked for again when it is needed
		}
		return nil
	})
	if kind, _ := rpc.Inspect(err); err == nil || kind == rpc.Lacking {
		f.answered = true
	}
	f.failure = cmp.Or(f.failure, err)
}
