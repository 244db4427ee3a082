// Package rpc asks one XRPL server questions, over WebSocket or JSON-RPC. It
// neither retries nor judges ledgers, and its errors never show credentials.
package rpc

import (
	"context"
	"encoding/json"
	"strconv"
	"time"
)

// MaxReply is the size of the largest reply that is read.
const MaxReply = 128 << 20

// Conn is a connection to a server. It is safe for concurrent use.
type Conn interface {
	// Call returns the reply to a request. A server's refusal is an [*Error].
	Call(ctx context.Context, r Request) (*Reply, error)
	// Broken receives the reason when the connection can no longer be used.
	Broken() <-chan error
	// Close ends the connection, and waits for its goroutines.
	Close()
}

// Dial connects to a server. A request fails when nothing of its reply has come
// within the timeout. Over WebSocket, announce is called for every ledgerClosed
// message, and must not block.
func Dial(ctx context.Context, e *Endpoint, timeout time.Duration, announce func(Result)) (Conn, error) {
	if e.Streams() {
		return dialSocket(ctx, e, timeout, announce)
	}
	return &poster{endpoint: e, client: newHTTPClient(), timeout: timeout}, nil
}

// Request is a command with its parameters.
type Request struct {
	ID           uint64          `json:"id,omitzero"`
	Command      string          `json:"command,omitzero"`
	APIVersion   int             `json:"api_version,omitzero"`
	LedgerIndex  json.RawMessage `json:"ledger_index,omitzero"`
	Transactions bool            `json:"transactions,omitzero"`
	Expand       bool            `json:"expand,omitzero"`
	Streams      []string        `json:"streams,omitzero"`
}

// The requests without parameters of their own.
var (
	ServerInfo   = Request{Command: "server_info"}
	Subscribe    = Request{Command: "subscribe", Streams: []string{"ledger"}}
	NewestHeader = Request{Command: "ledger", LedgerIndex: json.RawMessage(`"validated"`)}
)

// WholeLedger asks for a ledger with its transactions. An apiVersion of 0 leaves
// the choice to the server.
func WholeLedger(index uint64, apiVersion int) Request {
	return Request{
		Command: "ledger", APIVersion: apiVersion, LedgerIndex: strconv.AppendUint(nil, index, 10),
		Transactions: true, Expand: true,
	}
}
