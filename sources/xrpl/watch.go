package xrpl

import (
	"cmp"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

// watch keeps one server connected, and its tip current, until the session ends.
// All servers are watched at once, so that failing over takes no time and one
// that is behind holds nothing up.
func (s *session) watch(l *link) {
	waits := s.config.newBackoff()
	for {
		began := time.Now()
		err := s.attend(l)
		useful := false
		s.update(func() {
			useful = l.conn != nil && (s.servedBy == l && s.acceptedAt.After(began) || time.Since(began) > s.config.MaxBackoff)
			l.conn, l.err, l.tip, l.firstTip = nil, err, tip{}, 0
			s.warn(l, "XRPL server is unusable; trying again", "error", err.Error())
		})
		if useful {
			waits.Reset()
		}
		_, hint := rpc.Inspect(err)
		if sleep(s.ctx, max(waits.NextBackOff(), hint)) != nil {
			return
		}
	}
}

// attend runs one connection, and returns what ended it.
func (s *session) attend(l *link) error {
	conn, err := rpc.Dial(s.ctx, l.Endpoint, s.config.RequestTimeout, func(a rpc.Result) { s.hear(l, a) })
	if err != nil {
		return err
	}
	defer conn.Close()

	// Subscribing comes first, so that no ledger falls between the two.
	subscribed, err := s.subscribe(l, conn)
	if err != nil {
		return err
	}
	if err := s.ask(l, conn); err != nil {
		return err
	}

	polling, askedAt := !subscribed, time.Now()
	for wait := s.askInterval(polling); ; {
		select {
		case <-s.ctx.Done():
			return s.ctx.Err()
		case err := <-conn.Broken():
			return err
		case err := <-l.refuse:
			return err
		case <-l.doubt:
		case <-time.After(wait):
			if _, heard := s.peek(l); heard.After(askedAt) && time.Since(heard) < s.config.QuietAfter {
				polling, wait = false, s.config.QuietAfter-time.Since(heard)
				continue
			}
		}

		before, _ := s.peek(l)
		askedAt = time.Now()
		if err := s.ask(l, conn); err != nil {
			return err
		}
		if now, heard := s.peek(l); !polling && now > before && heard.Before(askedAt) {
			s.warn(l, "XRPL server has stopped announcing ledgers; polling it until it does again")
			polling = true
			if _, err := s.subscribe(l, conn); err != nil {
				return err
			}
		}
		wait = s.askInterval(polling)
	}
}

func (s *session) askInterval(polling bool) time.Duration {
	if polling {
		return s.config.PollInterval
	}
	return s.config.QuietAfter
}

func (s *session) peek(l *link) (tip uint64, announcedAt time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return l.tip.index, l.announcedAt
}

// subscribe reports whether the server has agreed to announce ledgers.
func (s *session) subscribe(l *link, conn rpc.Conn) (bool, error) {
	if !l.Streams() {
		return false, nil
	}
	reply, err := l.call(s.ctx, conn, rpc.Subscribe)
	switch {
	case lacks(err):
		return false, nil
	case err != nil:
		return false, err
	}
	if err := s.network.admit(reply.NetworkID); err != nil {
		return false, err
	}
	s.update(func() {
		if newest := newTip(reply.LedgerIndex, reply.LedgerTime); newest.index > l.tip.index {
			l.moveTip(newest)
		}
	})
	return true, nil
}

// ask admits a server, or admits it again, and learns its newest ledger.
func (s *session) ask(l *link, conn rpc.Conn) error {
	began := time.Now()
	reply, err := l.call(s.ctx, conn, rpc.ServerInfo)
	if kind, _ := rpc.Inspect(err); kind == rpc.Unsupported {
		reply, err = &rpc.Reply{}, nil // like one that leaves everything out
	}
	if err != nil {
		return err
	}
	info := reply.Info
	if err := s.network.admit(info.NetworkID); err != nil {
		return err
	}
	if info.AmendmentBlocked {
		return unfit("it is amendment blocked, and validates no more ledgers: upgrade it, or use another server")
	}

	newest := newTip(info.ValidatedLedger.Seq, 0)
	s.mu.Lock()
	behind := newest.index+1 < s.next
	s.mu.Unlock()
	// The close time tells a server that is behind from a network that was reset.
	if newest.index == 0 || behind {
		header, err := l.call(s.ctx, conn, rpc.NewestHeader)
		if err == nil && header.Validated {
			newest = newTip(cmp.Or(header.LedgerIndex, header.Ledger.Index), header.Ledger.CloseTime)
		} else if err != nil && !lacks(err) && newest.index == 0 {
			return err
		}
	}

	s.update(func() {
		// A tip may fall, but not by an answer that an announcement overtook.
		mayFall := newest.index != 0 && l.conn != nil && l.announcedAt.Before(began)
		if newest.index > l.tip.index || mayFall {
			l.moveTip(newest)
		}
		if l.conn == nil && len(l.refuse) == 0 {
			l.conn, l.err = conn, nil
		}
		l.history = info.CompleteLedgers
	})
	return nil
}

// hear takes an announcement, on the connection's own goroutine.
func (s *session) hear(l *link, a rpc.Result) {
	s.update(func() {
		if err := s.network.admit(a.NetworkID); err != nil {
			l.conn, l.err = nil, err
			if len(l.refuse) == 0 {
				l.refuse <- err
			}
			return
		}
		announced := newTip(a.LedgerIndex, a.LedgerTime)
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
