package xrpltest

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// ParseLedger reads a recorded ledger with expanded transactions: a bare ledger
// object or a server's reply, in either API version. A [Server] serves it in
// whichever version it is asked for.
func ParseLedger(data []byte) (Ledger, error) {
	decoded, err := ledger.Decode(data)
	if err != nil {
		return Ledger{}, fmt.Errorf("parse a recorded ledger: %w", err)
	}
	l := Ledger{index: decoded.Index, hash: decoded.Hash, parentHash: decoded.ParentHash, closeTime: decoded.CloseTime.UTC()}

	var recording wrapping
	if err := json.Unmarshal(data, &recording); err != nil {
		return Ledger{}, fmt.Errorf("parse recorded ledger %d: %w", l.index, err)
	}
	for i, listed := range recording.transactions() {
		tx, err := listed.split()
		if err != nil {
			return Ledger{}, fmt.Errorf("parse recorded ledger %d: transactions[%d]: %w", l.index, i, err)
		}
		l.transactions = append(l.transactions, tx)
	}
	l.transactions = inHashOrder(l.transactions)
	return l, nil
}

// wrapping is a ledger, or one of the layers that a server puts around it.
type wrapping struct {
	Result       *wrapping `json:"result"`
	Ledger       *wrapping `json:"ledger"`
	Transactions []members `json:"transactions"`
}

func (w *wrapping) transactions() []members {
	switch {
	case w.Result != nil:
		return w.Result.transactions()
	case w.Ledger != nil:
		return w.Ledger.transactions()
	}
	return w.Transactions
}

// members is a JSON object whose values pass through untouched.
type members map[string]json.RawMessage

// take removes all the named members, and returns the first that was there.
func (m members) take(names ...string) json.RawMessage {
	var compact bytes.Buffer
	for _, name := range names {
		if value, ok := m[name]; ok && compact.Len() == 0 {
			_ = json.Compact(&compact, value) // it has been parsed once already
		}
		delete(m, name)
	}
	return compact.Bytes()
}

func (m members) split() (economy.Transaction, error) {
	tx := economy.Transaction{Meta: m.take("metaData", "meta")}
	var meta struct{ TransactionIndex int }
	if err := errors.Join(json.Unmarshal(m.take("hash"), &tx.Hash), json.Unmarshal(tx.Meta, &meta)); err != nil {
		return tx, fmt.Errorf("read its hash and metadata: %w", err)
	}
	tx.Position = meta.TransactionIndex

	fields := m
	if nested, ok := m["tx_json"]; ok {
		fields = nil
		if err := json.Unmarshal(nested, &fields); err != nil {
			return tx, fmt.Errorf("read tx_json: %w", err)
		}
	}
	if string(fields["TransactionType"]) == `"Payment"` {
		tx.DeliverMax = fields.take("Amount", "DeliverMax")
	}
	var err error
	tx.Fields, err = json.Marshal(fields)
	return tx, err
}
