package ledger

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

const askForTransaction = `ask the server for "tx" or "account_tx" with "binary": false, once the transaction is validated`

// Transaction is an applied transaction, the same whichever form it came in.
type Transaction struct {
	// Hash is in upper case.
	Hash string
	// Index is the TransactionIndex: its place in the ledger, from 0.
	Index       uint32
	LedgerIndex uint64
	CloseTime   time.Time
	// Fields is the object that holds TransactionType, Account and the other
	// signed fields. API v2 has DeliverMax in place of a payment's Amount;
	// API v1 and binary have both.
	Fields Value
	// Meta is the object that holds TransactionResult and AffectedNodes.
	Meta Value

	item    Value // what a record's Data is
	indexed bool
	binary  bool
	blobs   blobs
	fault   error // why its bytes cannot be decoded; Fields and Meta are then absent
}

// Binary returns the transaction and its metadata as the ledger holds them, if
// they came in binary, and otherwise nil. The caller must not change them.
func (tx *Transaction) Binary() (fields, meta []byte) {
	if tx.binary { // the hex has been read once already
		fields, _ = codec.AppendUnhex([]byte{}, tx.blobs.fields)
		meta, _ = codec.AppendUnhex([]byte{}, tx.blobs.meta)
	}
	return fields, meta
}

// readTransaction finds the parts of a transaction, which each command and API
// version arranges differently. advice says how to get a complete one.
func readTransaction(item Value, advice string) (Transaction, error) {
	if !item.IsObject() {
		return Transaction{}, fmt.Errorf("found %.70s in place of a transaction: %s", orNull(item), advice)
	}
	tx := Transaction{Fields: item, item: item}
	var hash, validated Value
	for name, field := range item.Members() {
		switch name {
		case "tx_json", "tx", "transaction":
			if field.IsObject() {
				tx.Fields = field
			}
		case "meta", "metaData", "metadata":
			tx.Meta = tx.Meta.or(field)
		case "hash":
			hash = field
		case "validated":
			validated = field
		}
	}
	if tx.Fields != item {
		hash = hash.or(tx.Fields.Get("hash"))
		tx.Meta = tx.Meta.or(tx.Fields.first("meta", "metaData"))
	}
	tx.Hash = readHash(hash)
	name := "the transaction"
	if validated.denies() || !tx.Meta.IsObject() {
		if tx.Hash != "" {
			name = "transaction " + tx.Hash
		}
		if validated.denies() {
			return tx, unvalidated(name)
		}
		return tx, fmt.Errorf("%s has no metadata in JSON: %s", name, advice)
	}
	if tx.Hash == "" {
		return tx, errors.New("the transaction has no hash of 64 hex digits: " + advice)
	}
	tx.Index, tx.indexed = tx.Meta.Get("TransactionIndex").Uint32()
	return tx, nil
}

func unvalidated(name string) error {
	return fmt.Errorf(`%s is %w: ask the server again once its reply says "validated": true`, name, ErrUnvalidated)
}

// readLone reads a transaction that came without its ledger, and so must say
// where it belongs, unless the record that holds it does.
func readLone(item Value, holder pipeline.Record) (*Transaction, error) {
	var d *decoder
	read := readTransaction
	if isBinary(item) {
		d = decoders.Get().(*decoder)
		defer decoders.Put(d)
		read = d.readLone
	}
	tx, err := read(item, askForTransaction)
	if err != nil {
		return nil, err
	}
	index, _ := item.Get("ledger_index").or(tx.Fields.first("ledger_index", "inLedger")).Uint32()
	tx.LedgerIndex = uint64(index)
	tx.CloseTime = readTime(tx.Fields.Get("date").or(item.first("date", "close_time_iso")))
	tx.placeBy(holder)
	switch {
	case tx.LedgerIndex == 0:
		return nil, fmt.Errorf("transaction %s has no ledger_index: %s", tx.Hash, askForTransaction)
	case tx.CloseTime.IsZero():
		return nil, fmt.Errorf("transaction %s has no close time (date or close_time_iso): %s", tx.Hash, askForTransaction)
	}
	if d != nil {
		text, _ := item.Get("ledger_hash").Text()
		hash, _ := codec.ParseHash(text) // zero, if there is none
		d.render(&tx, hash)
	}
	return &tx, nil
}

// placeBy takes the ledger from a record made for this very transaction. Any
// other record only fills in what is missing: its position may be a queue's.
func (tx *Transaction) placeBy(r pipeline.Record) {
	own := r.ID == tx.Hash
	if r.LedgerIndex != 0 && (own || tx.LedgerIndex == 0) {
		tx.LedgerIndex = r.LedgerIndex
	}
	if !r.Time.IsZero() && (own || tx.CloseTime.IsZero()) {
		tx.CloseTime = r.Time.UTC()
	}
}

func (tx *Transaction) record(network string) pipeline.Record {
	r := pipeline.Record{ID: tx.Hash, LedgerIndex: tx.LedgerIndex, Time: tx.CloseTime, Network: network, Data: tx.item.Raw()}
	if tx.fault == nil { // otherwise a classifier reads Data, and meets the fault
		r.Decoded = tx
	}
	return r
}

func readHash(v Value) string {
	text, _ := v.Text()
	text = strings.ToUpper(text)
	if len(text) != 64 || strings.Trim(text, "0123456789ABCDEF") != "" {
		return ""
	}
	return text
}

func orNull(v Value) []byte {
	if !v.Exists() {
		return []byte("null")
	}
	return v.Raw()
}
