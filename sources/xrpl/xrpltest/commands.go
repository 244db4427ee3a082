package xrpltest

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
)

type request struct {
	ID           json.RawMessage `json:"id"`
	Command      string          `json:"command"`
	APIVersion   int             `json:"api_version"`
	LedgerIndex  json.RawMessage `json:"ledger_index"`
	Transactions bool            `json:"transactions"`
}

// answer is a reply before a transport wraps it: a result object or an error.
type answer struct {
	result    []byte
	errorCode string
	fault     Fault
}

const invalidVersion = "invalid_API_version"

func (s *Server) answer(r request) answer {
	version := max(r.APIVersion, 1)
	if version > 2 || version == 2 && s.config.OnlyV1 {
		return answer{errorCode: invalidVersion}
	}
	if s.config.Terse {
		version = 1
	}
	switch r.Command {
	case "ping":
		return answer{result: []byte(`{"role":"guest"}`)}
	case "server_info":
		return answer{result: s.serverInfo()}
	case "ledger":
		return s.ledger(r, version)
	}
	return answer{errorCode: "unknownCmd"}
}

func (s *Server) ledger(r request, version int) answer {
	var a answer
	s.mu.Lock()
	index, err := strconv.ParseUint(strings.Trim(string(r.LedgerIndex), `"`), 10, 64)
	if err != nil { // a name, such as "validated"
		index = s.history.newest.index
	} else {
		a.fault = s.nextFault(index)
	}
	l := s.history.ledgers[index]
	s.mu.Unlock()

	switch a.errorCode = a.fault.errorCode(version); {
	case a.errorCode != "":
	case l == nil:
		a.errorCode = string(NotFound)
	case !r.Transactions:
		a.result = l.render(view{version: version, transactionHash: l.transactionHash(), headerOnly: true})
	case a.fault != "":
		a.result = a.fault.spoil(l.Ledger, version)
	default:
		a.result = l.result(version, s.config.Clio)
	}
	return a
}

func (s *Server) serverInfo() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	info := []byte(`{"info":{"build_version":"2.6.0","server_state":"full"`)
	if s.config.Clio {
		info = []byte(`{"info":{"clio_version":"2.5.0"`)
	}
	newest, complete := s.history.newest, "empty"
	if newest.index != 0 {
		complete = fmt.Sprintf("%d-%d", s.history.oldest, newest.index)
		info = fmt.Appendf(info, `,"validated_ledger":{"age":1,"hash":%q,"seq":%d}`, newest.hash, newest.index)
	}
	if !s.config.Terse {
		info = fmt.Appendf(info, `,"complete_ledgers":%q,"network_id":%d`, complete, s.config.NetworkID)
	}
	return append(info, "}}"...)
}

// outcome returns the members that say how a request went, each after a comma.
func (s *Server) outcome(a answer) string {
	members := `,"status":"success"`
	if a.errorCode != "" {
		members = fmt.Sprintf(`,"error":%q,"error_message":"Simulated %s.","status":"error"`, a.errorCode, a.errorCode)
	}
	if a.fault == LoadWarning && !s.config.Clio {
		members += `,"warning":"load"`
	}
	return members
}

// clioWarnings returns the member that Clio adds to a reply, after a comma.
func (s *Server) clioWarnings(a answer) string {
	const notice = `,"warnings":[{"id":2001,"message":"This is a Clio server."}`
	switch {
	case !s.config.Clio:
		return ""
	case a.fault == LoadWarning:
		return notice + `,{"id":2003,"message":"The rate limit is near."}]`
	}
	return notice + "]"
}
