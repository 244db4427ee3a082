package xrpltest

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"sync"

	"github.com/coder/websocket"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
)

// streamBacklog is how many announcements wait for a slow subscriber before the
// oldest are skipped.
const streamBacklog = 4096

// subscription is what one connection has asked to hear.
type subscription struct {
	streams  map[string]bool
	accounts map[string]bool
	version  int
}

// Announce tells subscribers that a ledger has been validated, whether or not
// the server has it, and gives them their accounts' transactions in it. Any
// validations go first, and as on a real network, none is sent again later.
func (s *Server) Announce(l Ledger) {
	message := `{"type":"ledgerClosed",` + describe(l)
	if !s.config.Terse {
		message += fmt.Sprintf(`,"network_id":%d,"txn_count":%d`, s.config.NetworkID, len(l.transactions))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	announced := s.history.ledgers[l.index]
	if announced == nil || announced.hash != l.hash {
		announced = &shelved{Ledger: l}
	}
	s.relayValidators(l)
	for stream, wants := range s.streams {
		if wants.streams["ledger"] {
			push(stream, message+"}")
		}
		if len(wants.accounts) == 0 {
			continue
		}
		for _, tx := range announced.filed() {
			if !s.hidden[tx.Hash] && slices.ContainsFunc(tx.accounts, func(a string) bool { return wants.accounts[a] }) {
				push(stream, `{"type":"transaction","status":"closed",`+tx.placement()+","+tx.render(wants.version, "transaction")+"}")
			}
		}
	}
}

func push(stream chan []byte, message string) {
	if len(stream) == streamBacklog {
		select {
		case <-stream:
		default:
		}
	}
	stream <- []byte(message)
}

func describe(l Ledger) string {
	return fmt.Sprintf(`"fee_base":10,"ledger_hash":%q,"ledger_index":%d,"ledger_time":%d`, l.hash, l.index, economy.RippleTime(l.closeTime))
}

func (s *Server) subscribe(stream chan []byte, r request, version int) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	wants := cmp.Or(s.streams[stream], &subscription{streams: map[string]bool{}, accounts: map[string]bool{}})
	s.streams[stream], wants.version = wants, version
	if len(r.Accounts)+len(r.Streams) == 0 {
		r.Streams = []string{"ledger"}
	}
	for _, name := range r.Streams {
		wants.streams[name] = true
	}
	for _, account := range r.Accounts {
		wants.accounts[account] = true
	}
	if !slices.Contains(r.Streams, "ledger") || s.history.newest.index == 0 {
		return []byte("{}")
	}
	return []byte("{" + describe(s.history.newest) + "}")
}

func (s *Server) serveWebSocket(ctx context.Context, w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return // Accept has answered
	}
	conn.SetReadLimit(1 << 20)
	ctx, hangUp := context.WithCancel(ctx)
	stream := make(chan []byte, streamBacklog)
	var writers sync.WaitGroup
	defer func() {
		hangUp()
		_ = conn.CloseNow()
		writers.Wait()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.streams, stream)
	}()

	writers.Go(func() {
		for {
			select {
			case message := <-stream:
				_ = conn.Write(ctx, websocket.MessageText, message) // the reader sees a broken connection too
			case <-ctx.Done():
				return
			}
		}
	})
	for {
		var req request
		if _, data, err := conn.Read(ctx); err != nil || json.Unmarshal(data, &req) != nil {
			return
		}
		// Replies may overtake each other, as on a real server.
		writers.Go(func() { s.reply(ctx, conn, req, s.answer(req, stream)) })
	}
}

func (s *Server) reply(ctx context.Context, conn *websocket.Conn, req request, a answer) {
	switch a.fault {
	case NoReply:
		return
	case OverLimit:
		_ = conn.Close(websocket.StatusPolicyViolation, "threshold exceeded"+a.hint)
		return
	}
	head, tail := `{"type":"response"`, s.outcome(a)+s.clioWarnings(a)
	if req.ID != nil && a.fault != TooBusy {
		if id := `,"id":` + string(req.ID); s.config.Clio {
			tail = id + tail
		} else {
			head += id
		}
	}
	if a.result != nil {
		head += `,"result":`
	}
	if w, err := conn.Writer(ctx, websocket.MessageText); err == nil {
		a.write(w, head, a.result, tail+"}")
		_ = w.Close()
	}
}
