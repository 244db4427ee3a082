package rpc

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
)

// Reply is a server's answer.
type Reply struct {
	Result
	// Body is the whole message, for the ledger decoder.
	Body []byte
	// NearLimit is set when the server warns of its rate limit.
	NearLimit bool
}

// Result is the union of the results and announcements that the source reads.
// A server may leave out any of it.
type Result struct {
	Info struct {
		AmendmentBlocked bool    `json:"amendment_blocked"`
		CompleteLedgers  string  `json:"complete_ledgers"`
		NetworkID        *Number `json:"network_id"`
		ValidatedLedger  struct {
			Seq Number `json:"seq"`
		} `json:"validated_ledger"`
	} `json:"info"`
	Ledger struct {
		CloseTime  Number `json:"close_time"`
		Data       string `json:"ledger_data"`
		Index      Number `json:"ledger_index"`
		Hash       string `json:"ledger_hash"`
		ParentHash string `json:"parent_hash"`
	} `json:"ledger"`
	LedgerHash  string  `json:"ledger_hash"`
	LedgerIndex Number  `json:"ledger_index"`
	LedgerTime  Number  `json:"ledger_time"`
	NetworkID   *Number `json:"network_id"`
	TxnCount    *Number `json:"txn_count"`
	Validated   bool    `json:"validated"`
	Page
	// Data is a validation, and Manifest a validator's.
	Data     string `json:"data"`
	Manifest string `json:"manifest"`

	// Type is that of an announcement. One of a transaction has its hash in Hash,
	// or in Transaction in API version 1.
	Type        string `json:"type"`
	Hash        string `json:"hash"`
	Transaction struct {
		Hash string `json:"hash"`
	} `json:"transaction"`
}

// Number is a whole number that servers write with or without quotes.
type Number uint64

// UnmarshalJSON reads anything else as zero.
func (n *Number) UnmarshalJSON(data []byte) error {
	if value, err := strconv.ParseUint(string(bytes.Trim(data, `"`)), 10, 63); err == nil {
		*n = Number(value)
	}
	return nil
}

// outcome stands beside the result over WebSocket, and inside it in JSON-RPC.
type outcome struct {
	Error        json.RawMessage `json:"error"`
	ErrorMessage string          `json:"error_message"`
	Warning      string          `json:"warning"`
	Warnings     []warning       `json:"warnings"`
}

type warning struct {
	ID Number `json:"id"`
}

// clioNearLimit is Clio's way to say "warning": "load".
var clioNearLimit = warning{ID: 2003}

func (o outcome) nearLimit() bool {
	return o.Warning == "load" || slices.Contains(o.Warnings, clioNearLimit)
}

func (o outcome) code() string {
	if string(o.Error) == "null" {
		return ""
	}
	return string(bytes.Trim(o.Error, `"`))
}

// message is anything that a server sends.
type message struct {
	ID Number `json:"id"`
	outcome
	Result // an announcement has its fields at the top
	Inner  *struct {
		outcome
		Result
	} `json:"result"`
}

func parseMessage(data []byte) (*message, error) {
	var m message
	err := json.Unmarshal(outline(data), &m)
	// A field of an unexpected type counts as left out.
	if _, mistyped := errors.AsType[*json.UnmarshalTypeError](err); err != nil && !mistyped {
		return nil, fmt.Errorf("it sent something other than JSON: %w", err)
	}
	return &m, nil
}

func (m *message) reply(e *Endpoint, body []byte) (*Reply, error) {
	var inner outcome
	if m.Inner != nil {
		inner = m.Inner.outcome
	}
	if code := cmp.Or(m.code(), inner.code()); code != "" {
		return nil, e.refusal(code, cmp.Or(m.ErrorMessage, inner.ErrorMessage))
	}
	if m.Inner == nil {
		return nil, &Error{Kind: Refused, text: "it answered with neither a result nor an error"}
	}
	return &Reply{Result: m.Inner.Result, Body: body, NearLimit: m.nearLimit() || inner.nearLimit()}, nil
}
