package xrpltest

import (
	"slices"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
)

// Fault is a way to answer one ledger request badly. The faults that concern
// more than one request are methods: [Server.AddSilently], [Server.Forget],
// [Server.Reset] and [Server.SetDown].
type Fault string

// The faults.
const (
	NotFound  Fault = "lgrNotFound" // that error
	SlowDown  Fault = "slowDown"    // that error
	TooBusy   Fault = "tooBusy"     // that error, without the request's id
	NoNetwork Fault = "noNetwork"   // that error; notSynced in API version 2

	Unvalidated Fault = "unvalidated"  // validated is false, and the last transaction is not in yet
	WrongLedger Fault = "wrong ledger" // the ledger under the next index
	WrongParent Fault = "wrong parent" // a ledger of another chain
	MissingOne  Fault = "missing one"  // without the transaction of index 1
	MissingLast Fault = "missing last" // without the last transaction
	MissingAll  Fault = "missing all"  // an empty list of transactions

	OverLimit Fault = "over limit" // close 1008 on a WebSocket, a plain-text 503 over HTTP
	Garbled   Fault = "garbled"    // a reply cut off in the middle
	NoReply   Fault = "no reply"   // silence, with the connection open

	LoadWarning Fault = "load warning" // the right answer, with a warning of the rate limit
	HugeReply   Fault = "huge reply"   // the right answer, padded to over 20 MB
)

// Fail queues faults for a ledger. Each request for it uses up one, in order,
// and after the last it is served properly again.
func (s *Server) Fail(index uint64, faults ...Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults[index] = append(s.faults[index], faults...)
}

// nextFault counts a request, and returns the fault due for it, if any.
func (s *Server) nextFault(index uint64) Fault {
	s.requests[index]++
	queue := s.faults[index]
	if len(queue) == 0 {
		return ""
	}
	s.faults[index] = queue[1:]
	return queue[0]
}

// errorCode returns the error that the fault stands for, if it is one.
func (f Fault) errorCode(version int) string {
	switch {
	case f == NoNetwork && version >= 2:
		return "notSynced"
	case f == NotFound, f == SlowDown, f == TooBusy, f == NoNetwork:
		return string(f)
	}
	return ""
}

// spoil renders a ledger as the fault would have it.
func (f Fault) spoil(l Ledger, version int) []byte {
	v := view{version: version, transactionHash: l.transactionHash()}
	without := func(position int) []economy.Transaction {
		return slices.DeleteFunc(slices.Clone(l.transactions), func(tx economy.Transaction) bool { return tx.Position == position })
	}
	switch f {
	case Unvalidated:
		v.unvalidated, l.transactions = true, without(len(l.transactions)-1)
	case WrongLedger:
		l.index++
	case WrongParent:
		l.hash, l.parentHash = economy.Hash("fork", l.hash), economy.Hash("fork", l.parentHash)
	case MissingOne:
		l.transactions = without(1)
	case MissingLast:
		l.transactions = without(len(l.transactions) - 1)
	case MissingAll:
		l.transactions = nil
	case HugeReply:
		v.padding = 20 << 20
	}
	return l.render(v)
}
