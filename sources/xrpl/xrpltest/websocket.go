package xrpltest

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"

	"github.com/coder/websocket"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
)

// streamBacklog is how many announcements wait for a slow subscriber before the
// oldest are skipped.
const streamBacklog = 1024

// Announce tells subscribers that a ledger has been validated, whether or not
// the server has it.
func (s *Server) Announce(l Ledger) {
	message := `{"type":"ledgerClosed",` + describe(l)
	if !s.config.Terse {
		message += fmt.Sprintf(`,"network_id":%d,"txn_count":%d`, s.config.NetworkID, len(l.transactions))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for stream := range s.streams {
		if len(stream) == streamBacklog {
			select {
			case <-stream:
			default:
			}
		}
		stream <- []byte(message + "}")
	}
}

func describe(l Ledger) string {
	return fmt.Sprintf(`"fee_base":10,"ledger_hash":%q,"ledger_index":%d,"ledger_time":%d`, l.hash, l.index, economy.RippleTime(l.closeTime))
}

func (s *Server) subscribe(stream chan []byte) answer {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.streams[stream] = true
	if s.history.newest.index == 0 {
		return answer{result: []byte("{}")}
	}
	return answer{result: []byte("{" + describe(s.history.newest) + "}")}
}

func (s *Server) serveWebSocket(ctx context.Context, w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return // Accept has answered
	}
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
		writers.Go(func() {
			if req.Command == "subscribe" {
				s.reply(ctx, conn, req, s.subscribe(stream))
			} else {
				s.reply(ctx, conn, req, s.answer(req))
			}
		})
	}
}

func (s *Server) reply(ctx context.Context, conn *websocket.Conn, req request, a answer) {
	switch a.fault {
	case NoReply:
		return
	case OverLimit:
		_ = conn.Close(websocket.StatusPolicyViolation, "threshold exceeded")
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
