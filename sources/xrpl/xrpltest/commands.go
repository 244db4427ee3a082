package xrpltest

import (
	"cmp"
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
	Binary       bool            `json:"binary"`
	PublicKey    string          `json:"public_key"`
	Streams      []string        `json:"streams"`
	Accounts     []string        `json:"accounts"`
	Account      string          `json:"account"`
	Min          int64           `json:"ledger_index_min"`
	Max          int64           `json:"ledger_index_max"`
	Forward      bool            `json:"forward"`
	Limit        int             `json:"limit"`
	Marker       *marker         `json:"marker"`
}

// answer is a reply before a transport wraps it: a result object or an error.
type answer struct {
	result    []byte
	errorCode string
	fault     Fault
	// hint follows the message of an error.
	hint string
}

const invalidVersion = "invalid_API_version"

// answer carries out a request. The stream is nil over HTTP.
func (s *Server) answer(r request, stream chan []byte) answer {
	version := max(r.APIVersion, 1)
	if r.APIVersion == 0 && s.config.DefaultV2 && !s.config.OnlyV1 {
		version = 2
	}
	if version > 2 || version == 2 && s.config.OnlyV1 {
		return answer{errorCode: invalidVersion}
	}
	if s.config.Terse {
		version = 1
	}
	a := s.nextCommandFault(r.Command).answer(version)
	switch {
	case a.errorCode != "", a.fault == NoReply, a.fault == OverLimit:
	case r.Command == "ping":
		a.result = []byte(`{"role":"guest"}`)
	case r.Command == "server_info":
		a.result = s.serverInfo()
	case r.Command == "subscribe" && stream != nil:
		a.result = s.subscribe(stream, r, version)
	case r.Command == "ledger":
		return s.ledger(r, version, a)
	case r.Command == "manifest" && s.config.Validators != nil:
		a.result = s.config.Validators.manifest(r.PublicKey)
	case r.Command == "account_tx":
		return s.accountTx(r, version, a)
	default:
		a.errorCode = string(Unknown)
	}
	return a
}

func (s *Server) ledger(r request, version int, a answer) answer {
	s.mu.Lock()
	index, err := strconv.ParseUint(strings.Trim(string(r.LedgerIndex), `"`), 10, 64)
	if err != nil { // a name, such as "validated"
		index = s.history.newest.index
	} else {
		a = cmp.Or(s.nextFault(index, r.Transactions), a.fault).answer(version)
	}
	found := s.history.find(index)
	s.mu.Unlock()
	l, v := found(), view{version: version, binary: r.Binary && !s.config.JSONOnly, headerOnly: !r.Transactions}

	switch {
	case a.errorCode != "":
	case l == nil:
		a.errorCode = string(NotFound)
	case !r.Transactions:
		a.result = l.render(v)
	case a.fault != "":
		a.result = a.fault.spoil(l.Ledger, v)
	default:
		a.result = l.result(v, s.config.Clio)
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
		members = fmt.Sprintf(`,"error":%q,"error_message":"Simulated %s%s.","status":"error"`, a.errorCode, a.errorCode, a.hint)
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
