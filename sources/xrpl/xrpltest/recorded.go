package xrpltest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// ParseLedger reads a recorded ledger with expanded transactions: a bare ledger
// object or a server's reply, in either API version, in JSON or binary. A
// [Server] serves it in whichever form it is asked for. One whose contents do
// not give its hashes, such as an edited one, is served only in JSON.
func ParseLedger(data []byte) (Ledger, error) {
	decoded, err := ledger.Decode(data)
	if err != nil {
		return Ledger{}, fmt.Errorf("parse a recorded ledger: %w", err)
	}
	l := Ledger{index: decoded.Index, hash: decoded.Hash, parentHash: decoded.ParentHash, closeTime: decoded.CloseTime.UTC()}
	for i, record := range decoded.Records("") {
		var listed members
		_ = json.Unmarshal(record.Data, &listed) // split says what it lacks
		tx, err := listed.split()
		if err != nil {
			return Ledger{}, fmt.Errorf("parse recorded ledger %d: transaction %s: %w", l.index, record.ID, err)
		}
		if blob, meta := decoded.Transactions[i].Binary(); blob != nil {
			tx.Binary, _ = codec.NewTransaction(blob, meta) // it has been hashed once already
		} else {
			tx.Encode()
		}
		l.transactions = append(l.transactions, tx)
	}
	l.transactions = inHashOrder(l.transactions)

	if l.header, err = codec.ParseHeader(decoded.Header()); err != nil {
		var recording wrapping
		_ = json.Unmarshal(data, &recording) // what is missing or odd shows in the hash
		l.header = recording.header(l)
		l.header.TxRoot, l.jsonOnly = rootOf(l.transactions)
		l.jsonOnly = l.jsonOnly || l.header.Hash().String() != l.hash
	}
	return l, nil
}

// wrapping is a ledger, or one of the layers that a server puts around it.
type wrapping struct {
	Result          *wrapping   `json:"result"`
	Ledger          *wrapping   `json:"ledger"`
	Drops           json.Number `json:"total_coins"`
	StateRoot       string      `json:"account_hash"`
	ParentCloseTime uint32      `json:"parent_close_time"`
	Resolution      uint8       `json:"close_time_resolution"`
	CloseFlags      uint8       `json:"close_flags"`
}

func (w *wrapping) header(l Ledger) codec.Header {
	if inner := cmp.Or(w.Result, w.Ledger); inner != nil {
		return inner.header(l)
	}
	drops, _ := w.Drops.Int64()
	parent, _ := codec.ParseHash(l.parentHash)
	state, _ := codec.ParseHash(w.StateRoot)
	return codec.Header{
		Index: uint32(l.index), Drops: uint64(drops), Parent: parent, StateRoot: state,
		ParentCloseTime: w.ParentCloseTime, CloseTime: codec.Seconds(l.closeTime), Resolution: w.Resolution, CloseFlags: w.CloseFlags,
	}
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
