package xrpltest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
)

// Fault is a way to answer one request badly. The faults that concern
// more than one request are methods: [Server.AddSilently], [Server.Forget],
// [Server.Reset] and [Server.SetDown].
type Fault string

// The faults.
const (
	NotFound  Fault = "lgrNotFound" // that error
	SlowDown  Fault = "slowDown"    // that error
	TooBusy   Fault = "tooBusy"     // that error, without the request's id
	NoNetwork Fault = "noNetwork"   // that error; notSynced in API version 2
	Internal  Fault = "internal"    // that error
	Unknown   Fault = "unknownCmd"  // that error

	Unvalidated Fault = "unvalidated"  // validated is false, and the last transaction is not in yet
	WrongLedger Fault = "wrong ledger" // the ledger under the next index
	WrongParent Fault = "wrong parent" // a ledger of another chain
	MissingOne  Fault = "missing one"  // without the transaction of index 1
	MissingLast Fault = "missing last" // without the last transaction
	MissingAll  Fault = "missing all"  // an empty list of transactions
	AlteredOne  Fault = "altered one"  // the last transaction has another result
	AddedOne    Fault = "added one"    // with a payment that the ledger never had
	NotBinary   Fault = "not binary"   // the right answer, in JSON whatever was asked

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

// FailCommand is [Server.Fail] for the requests of a command, such as
// "server_info", whatever they ask about. It takes the errors, the faults from
// [OverLimit] to [LoadWarning], and for "account_tx" those such as [EmptyPage].
func (s *Server) FailCommand(command string, faults ...Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.commandFaults[command] = append(s.commandFaults[command], faults...)
}

// Lie makes a fault the answer to every request for a whole ledger that has
// none queued. One such as [TooFewSignatures] spoils every announcement instead.
// The empty fault ends the lying.
func (s *Server) Lie(fault Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lie = fault
}

// RetryIn adds a wait hint, "retry in ~1500ms", to an error or to [OverLimit].
func (f Fault) RetryIn(wait time.Duration) Fault {
	return Fault(fmt.Sprintf("%s%sretry in ~%dms", f, beforeHint, wait.Milliseconds()))
}

const beforeHint = "; "

// answer returns what the fault leaves of an answer before there is a result.
func (f Fault) answer(version int) answer {
	plain, hint, hinted := strings.Cut(string(f), beforeHint)
	if hinted {
		hint = beforeHint + hint
	}
	return answer{fault: Fault(plain), hint: hint, errorCode: Fault(plain).errorCode(version)}
}

// nextCommandFault counts a request, and returns the fault due for it, if any.
func (s *Server) nextCommandFault(command string) Fault {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls[command]++
	return shift(s.commandFaults, command)
}

// nextFault counts a request, and returns the fault due for it, if any.
func (s *Server) nextFault(index uint64, whole bool) Fault {
	s.requests[index]++
	if whole {
		return cmp.Or(shift(s.faults, index), s.lie)
	}
	return shift(s.faults, index)
}

func shift[K comparable](queues map[K][]Fault, key K) Fault {
	queue := queues[key]
	if len(queue) == 0 {
		return ""
	}
	queues[key] = queue[1:]
	return queue[0]
}

// errorCode returns the error that the fault stands for, if it is one.
func (f Fault) errorCode(version int) string {
	switch {
	case f == NoNetwork && version >= 2:
		return "notSynced"
	case f == NotFound, f == SlowDown, f == TooBusy, f == NoNetwork, f == Internal, f == Unknown:
		return string(f)
	}
	return ""
}

// spoil renders a ledger as the fault would have it.
func (f Fault) spoil(l Ledger, v view) []byte {
	without := func(position int) []economy.Transaction {
		return slices.DeleteFunc(slices.Clone(l.transactions), func(tx economy.Transaction) bool { return tx.Position == position })
	}
	switch f {
	case Unvalidated:
		v.unvalidated, l.transactions = true, without(len(l.transactions)-1)
	case WrongLedger:
		l.index++
		l.header.Index++
		l = l.hashed()
	case WrongParent:
		l.header.Parent = codec.Sum([]byte("fork"), l.header.Parent[:])
		l = l.hashed()
	case MissingOne:
		l.transactions = without(1)
	case MissingLast:
		l.transactions = without(len(l.transactions) - 1)
	case MissingAll:
		l.transactions = nil
	case AlteredOne:
		for _, tx := range l.transactions {
			if tx.Position == len(l.transactions)-1 {
				l.transactions = append(without(tx.Position), tx.WithOtherResult())
				break
			}
		}
	case AddedOne:
		l.transactions = append(slices.Clone(l.transactions), economy.Invented(l.index, len(l.transactions)))
	case NotBinary:
		v.binary = false
	case HugeReply:
		v.padding = 20 << 20
	}
	return l.render(v)
}
