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
// within the timeout. Over WebSocket, announce is called for every message of
// a stream that the source reads, and must not block.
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
	Binary       bool            `json:"binary,omitzero"`
	PublicKey    string          `json:"public_key,omitzero"`
	Streams      []string        `json:"streams,omitzero"`
	Accounts     []string        `json:"accounts,omitzero"`
	Account      string          `json:"account,omitzero"`
	Min          int64           `json:"ledger_index_min,omitzero"`
	Max          int64           `json:"ledger_index_max,omitzero"`
	Forward      bool            `json:"forward,omitzero"`
	Limit        int             `json:"limit,omitzero"`
	Marker       json.RawMessage `json:"marker,omitzero"`

	// Optional marks a request that the source can do without. It is given less
	// time, and the connection outlives its going unanswered.
	Optional bool `json:"-"`
}

func (r Request) patience(timeout time.Duration) time.Duration {
	if r.Optional {
		return timeout / 5
	}
	return timeout
}

// The requests without parameters of their own.
var (
	ServerInfo   = Request{Command: "server_info", Optional: true}
	Subscribe    = SubscribeStreams("ledger")
	NewestHeader = Request{Command: "ledger", LedgerIndex: json.RawMessage(`"validated"`)}
)

// SubscribeStreams asks for the messages of those streams.
func SubscribeStreams(streams ...string) Request {
	return Request{Command: "subscribe", Streams: streams, Optional: true}
}

// Manifest asks for a validator's newest manifest, by its key in base 58.
func Manifest(key string) Request {
	return Request{Command: "manifest", PublicKey: key, Optional: true}
}

// Header asks for a ledger without its transactions.
func Header(index uint64) Request {
	return Request{Command: "ledger", LedgerIndex: strconv.AppendUint(nil, index, 10)}
}

// WholeLedger asks for a ledger with its transactions. An apiVersion of 0 leaves
// the choice to the server.
func WholeLedger(index uint64, apiVersion int) Request {
	return Request{
		Command: "ledger", APIVersion: apiVersion, LedgerIndex: strconv.AppendUint(nil, index, 10),
		Transactions: true, Expand: true,
	}
}
