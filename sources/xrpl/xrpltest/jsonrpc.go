package xrpltest

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
)

func (s *Server) serveJSONRPC(ctx context.Context, w http.ResponseWriter, r *http.Request) {
	var call struct {
		Method string    `json:"method"`
		Params []request `json:"params"`
	}
	// Only a body read to its end lets the request's context see a hang-up.
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 1<<20))
	if err != nil || json.Unmarshal(body, &call) != nil {
		http.Error(w, "Unable to parse request", http.StatusBadRequest)
		return
	}
	req := append(call.Params, request{})[0]
	req.Command = call.Method

	switch a := s.answer(req, nil); {
	case a.errorCode == invalidVersion:
		http.Error(w, invalidVersion, http.StatusBadRequest)
	case a.fault == OverLimit:
		overloaded(w, a.hint)
	case a.fault == NoReply:
		select {
		case <-ctx.Done():
		case <-r.Context().Done():
		}
		panic(http.ErrAbortHandler)
	default:
		w.Header().Set("Content-Type", "application/json")
		// The outcome goes inside the result, so that object is reopened.
		result, outcome := []byte("{"), s.outcome(a)[1:]
		if a.result != nil {
			result, outcome = a.result[:len(a.result)-1], ","+outcome
		}
		a.write(w, `{"result":`, result, outcome+"}"+s.clioWarnings(a)+"}")
	}
}

// write sends a reply without copying its large middle. A client that has gone
// away is no concern of the server's.
func (a answer) write(w io.Writer, head string, middle []byte, tail string) {
	if a.fault == Garbled {
		middle, tail = middle[:len(middle)/2], ""
	}
	_, _ = io.WriteString(w, head)
	_, _ = w.Write(middle)
	_, _ = io.WriteString(w, tail)
}
