package xrpl

import (
	"cmp"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

// watcher keeps one server connected, and its tip current. All servers are
// watched at once, so that failing over takes no time and one that is behind
// holds nothing up. Its own fields belong to its goroutine.
type watcher struct {
	*session
	link *link

	subscribing, inquiring, eavesdropping, canvassing chore
	// strikes counts how often a server that was up has failed server_info.
	strikes int
	// refusal is what server_info last showed to be wrong with the server.
	refusal error

	// The rest is about the present connection.
	conn                        rpc.Conn
	subscribed, hearsValidators bool
	// fit is set once server_info, or the reply to subscribe, has been passed.
	fit     bool
	askedAt time.Time
}

// watch runs until the session ends.
func (s *session) watch(l *link) {
	w, waits := &watcher{session: s, link: l}, s.config.newBackoff()
	for l.throttle.sitOut(s.ctx) == nil {
		began := time.Now()
		err := w.attend()
		if len(l.refuse) > 0 {
			err = <-l.refuse // it says more than whatever ended the connection first
		}
		if _, hint := rpc.Inspect(err); hint > 0 && !l.resting() {
			l.throttle.slowDown(began, hint) // it came with a refused or closed connection
		}
		useful := false
		s.update(func() {
			useful = l.conn != nil && (s.servedBy == l && s.acceptedAt.After(began) || time.Since(began) > s.config.MaxBackoff)
			l.conn, l.err, l.tip, l.firstTip, l.anchored, l.header = nil, err, tip{}, 0, false, nil
			s.warn(l, "XRPL server is unusable; trying again", "error", err.Error())
		})
		if useful {
			waits.Reset()
		}
		_ = sleep(s.ctx, waits.NextBackOff())
	}
}

// attend runs one connection, and returns what ended it.
func (w *watcher) attend() error {
	l := w.link
	conn, err := rpc.Dial(w.ctx, l.Endpoint, w.config.RequestTimeout, func(a rpc.Result) { w.hear(l, a) })
	if err != nil {
		return err
	}
	defer conn.Close()
	w.conn, w.subscribed, w.fit, w.askedAt = conn, false, false, time.Now()
	w.hearsValidators = false
	l.manifestsKnown.Store(false)

	for polling := false; ; {
		// Subscribing comes first, so that no ledger falls between the two.
		w.attendValidators()
		if err := w.subscribe(); err != nil {
			return err
		}
		before := w.peek()
		if err := w.ask(); err != nil {
			return err
		}
		if now := w.peek(); w.subscribed && !polling && !w.listening() && before.admitted && now.tip > before.tip && now.announcedAt.Before(w.askedAt) {
			w.warn(l, "XRPL server has stopped announcing ledgers; polling it until it does again")
			polling, w.subscribed = true, false
		}
		heard, err := w.idle(w.interval(polling))
		if err != nil {
			return err
		}
		polling = polling && !heard
	}
}

// interval returns how long to wait before the server is asked again.
func (w *watcher) interval(polling bool) time.Duration {
	r, resting := w.link.throttle.resting()
	switch {
	case resting:
		return time.Until(r.until)
	case !w.peek().admitted:
		return w.config.MaxBackoff / 100
	case w.listening():
		// Servers are asked at the same moments, so that one search serves for all.
		every := w.config.searchEvery()
		return every - time.Since(w.began)%every
	case polling || !w.subscribed:
		return w.config.PollInterval
	}
	return w.config.QuietAfter
}

// idle waits, and for longer while the server announces ledgers, which it reports.
func (w *watcher) idle(wait time.Duration) (heard bool, _ error) {
	for {
		select {
		case <-w.ctx.Done():
			return heard, w.ctx.Err()
		case err := <-w.conn.Broken():
			return heard, err
		case err := <-w.link.refuse:
			return heard, err
		case <-w.link.doubt:
			return heard, nil
		case <-time.After(wait):
		}
		now := w.peek()
		if wait = w.config.QuietAfter - time.Since(now.announcedAt); wait <= 0 || w.listening() || !now.admitted || !now.announcedAt.After(w.askedAt) {
			return heard, nil
		}
		heard = true
	}
}

// glimpse is what a watcher needs of the state that the session's lock guards.
type glimpse struct {
	tip, next   uint64
	announcedAt time.Time
	// activeAt is when the server last named a new ledger or supplied one.
	activeAt time.Time
	admitted bool
	// chained says that a ledger of another network would fail the hash chain.
	chained bool
}

func (w *watcher) peek() glimpse {
	w.mu.Lock()
	defer w.mu.Unlock()
	l := w.link
	g := glimpse{
		tip: l.tip.index, next: w.next, announcedAt: l.announcedAt, activeAt: l.advancedAt,
		admitted: l.conn != nil, chained: w.parentHash != "",
	}
	if l.servedAt.After(g.activeAt) {
		g.activeAt = l.servedAt
	}
	return g
}

// subscribe asks for announcements. A server that will not give them is polled.
func (w *watcher) subscribe() error {
	l := w.link
	if !l.Streams() || w.subscribed || !w.subscribing.due() {
		return nil
	}
	request := rpc.Subscribe
	if w.listening() {
		if request = rpc.SubscribeAccounts(w.search.accounts); len(request.Accounts) == 0 {
			return nil
		}
	}
	reply, err := l.call(w.ctx, w.conn, request)
	if w.subscribing.did(err, w.config.MaxBackoff); err != nil {
		return nil
	}
	if err := w.network.admit(reply.NetworkID); err != nil {
		return err
	}
	w.subscribed, w.fit = true, w.fit || reply.NetworkID != nil
	w.update(func() {
		if newest := newTip(reply.LedgerIndex, reply.LedgerTime); newest.index > l.tip.index {
			l.moveTip(newest)
		}
	})
	return nil
}

// hear takes an announcement, on the connection's own goroutine.
func (s *session) hear(l *link, a rpc.Result) {
	if a.Type == "validationReceived" || a.Type == "manifestReceived" {
		s.hearValidators(a)
		return
	}
	s.update(func() {
		if err := s.network.admit(a.NetworkID); err != nil {
			l.conn, l.err = nil, err
			if len(l.refuse) == 0 {
				l.refuse <- err
			}
			return
		}
		announced := newTip(a.LedgerIndex, a.LedgerTime)
		if a.Type == "transaction" {
			if !a.Validated || !s.listening() || announced.index == 0 {
				return
			}
			if s.overhear(listing{announced.index, cmp.Or(a.Hash, a.Transaction.Hash), l}); announced.index <= l.tip.index {
				return
			}
		}
		if a.TxnCount != nil {
			s.noteCount(announced.index, count{a.LedgerHash, int(*a.TxnCount)})
		}
		if announced.index < l.tip.index {
			nudge(l.doubt)
			return
		}
		if announced.index > l.tip.index || l.announcedAt.Before(l.advancedAt) {
			l.moveTip(announced)
			l.announcedAt = time.Now()
		}
	})
}
