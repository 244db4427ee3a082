package rpc

import (
	"cmp"
	"encoding/json"
	"fmt"
)

// AccountTx asks for a page of an account's transactions in the ledgers first
// to last, oldest first. It names no API version: the usual default, 1, narrows
// a range to what the server has, where 2 refuses it.
func AccountTx(account string, first, last uint64, marker json.RawMessage) Request {
	const limit = 200 // the most that rippled gives
	return Request{
		Command: "account_tx", Account: account, Min: int64(first), Max: int64(last), Forward: true, Limit: limit, Marker: marker,
	}
}

// AccountTxRange asks which ledgers account_tx can search.
func AccountTxRange(account string) Request {
	return Request{Command: "account_tx", Account: account, Min: -1, Max: -1, Limit: 1}
}

// SubscribeAccounts asks for the validated transactions of those accounts.
func SubscribeAccounts(accounts []string) Request {
	return Request{Command: "subscribe", Accounts: accounts, Optional: true}
}

// Page is the result of account_tx.
type Page struct {
	// Min and Max are the ledgers that the server says it searches.
	Min Number `json:"ledger_index_min"`
	Max Number `json:"ledger_index_max"`
	// Listed is nil if the list was left out.
	Listed []Listed        `json:"transactions"`
	Marker json.RawMessage `json:"marker"`
}

// More reports whether another page follows.
func (p Page) More() bool { return len(p.Marker) > 0 && string(p.Marker) != "null" }

// Listed is a transaction of a page, in either API version.
type Listed struct {
	place
	V1 place `json:"tx"`
	V2 place `json:"tx_json"`
}

type place struct {
	Hash        string `json:"hash"`
	LedgerIndex Number `json:"ledger_index"`
}

// Place returns the transaction's ledger and hash, or zero for what is missing.
func (l Listed) Place() (ledger uint64, hash string) {
	return uint64(cmp.Or(l.LedgerIndex, l.V1.LedgerIndex, l.V2.LedgerIndex)), cmp.Or(l.Hash, l.V1.Hash, l.V2.Hash)
}

// Shortfall is the error of a server that can search only the ledgers oldest to
// newest, when first was needed.
func Shortfall(first uint64, oldest, newest Number) error {
	kind := OutOfRange
	if first < uint64(oldest) {
		kind = Lacking
	}
	return &Error{Kind: kind, text: fmt.Sprintf("its account_tx covers only ledgers %d to %d", oldest, newest)}
}
