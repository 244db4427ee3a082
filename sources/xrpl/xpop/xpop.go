// Package xpop checks a proof that the XRP Ledger validated a transaction: an
// XPOP (XLS-41), as XRNotify and other programs make them. It needs no network,
// and trusts only the key of whoever publishes the list of validators.
//
// The list is judged as of the ledger's close time, so that a proof stays good.
// The keys of an old list could therefore sign a backdated ledger: before you act
// on a proof, see that its CloseTime is as recent as you expect.
package xpop

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
)

// MaxSize is the most bytes in a proof. Most have about 40 kB.
const MaxSize = 8 << 20

// maxValidations bounds the work. Mainnet has about 100 validators, listed or not.
const maxValidations = 1000

// ErrUntrustedPublisher marks a proof whose list is not from a publisher that
// the [Config] names. A proof does not vouch for itself.
var ErrUntrustedPublisher = trust.ErrUntrustedPublisher

// Config says whose lists of validators are trusted. Its zero value means
// mainnet's publishers.
type Config struct {
	// Network is "mainnet", "testnet" or "devnet". Nothing in a proof names its
	// network: only the publishers tell them apart.
	Network string
	// PublisherKeys, in hex, replace the network's publishers.
	PublisherKeys []string
}

// Check returns an error for an unknown network or a malformed key.
func (c Config) Check() error {
	_, err := c.publishers()
	return err
}

func (c Config) publishers() ([]trust.Key, error) {
	keys := trust.DefaultKeys(cmp.Or(c.Network, "mainnet"))
	if keys == nil {
		return nil, fmt.Errorf("the network %.40q is not mainnet, testnet or devnet", c.Network)
	}
	if len(c.PublisherKeys) > 0 {
		keys = nil
	}
	for i, text := range c.PublisherKeys {
		key, err := trust.ParseKey(text)
		if err != nil {
			return nil, fmt.Errorf("publisher key %d is malformed: %w", i+1, err)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// Result is what a proof shows. A validated transaction may still have failed,
// or have delivered less than it states: read its metadata.
type Result struct {
	TransactionHash string
	// Transaction is JSON, as API v2 of a server has it: tx_json, meta, hash,
	// ledger_index, ledger_hash and close_time_iso. If it has a type of field that
	// this release does not know, tx_blob and meta_blob stand for the first two.
	Transaction json.RawMessage

	LedgerIndex uint64
	LedgerHash  string
	CloseTime   time.Time

	// Signatures is how many of the list's Validators signed, and Quorum how many had to.
	Signatures, Quorum, Validators int

	// PublisherKey is in hex.
	PublisherKey string
	ListSequence uint32
	// ListEffective is zero if the list does not say.
	ListEffective, ListExpires time.Time
}

type document struct {
	Ledger      *trust.ProofHeader
	Transaction struct {
		Blob, Meta string
		Proof      json.RawMessage
	}
	Validation struct {
		UNL  json.RawMessage
		Data map[string]string
	}
}

// Verify checks each step from the transaction to a trusted publisher, and names
// the first that fails.
func Verify(proof []byte, c Config) (*Result, error) {
	publishers, err := c.publishers()
	if err != nil {
		return nil, err
	}
	d, err := parse(proof)
	if err != nil {
		return nil, fmt.Errorf("this is not an XPOP: %w", err)
	}
	header := d.Ledger.Header()
	id, closed := trust.LedgerID{Index: header.Index, Hash: header.Hash()}, codec.Time(header.CloseTime)
	tx, err := d.transaction(header.TxRoot)
	if err != nil {
		return nil, fmt.Errorf("the transaction is not shown to be in ledger %d: %w", id.Index, err)
	}
	list, err := d.list(publishers, closed)
	if err != nil {
		return nil, err
	}
	tally, err := d.count(list, id)
	if err != nil {
		return nil, fmt.Errorf("ledger %d (%s) is not shown to be validated: %w", id.Index, id.Hash, err)
	}
	// The proof is of the bytes, and holds whether or not they can be decoded.
	rendered, _, _ := new(codec.Renderer).Render(&tx, codec.Place{Index: uint64(id.Index), Hash: id.Hash, CloseTime: closed})
	return &Result{
		TransactionHash: tx.ID.String(), Transaction: rendered,
		LedgerIndex: uint64(id.Index), LedgerHash: id.Hash.String(), CloseTime: closed,
		Signatures: tally.Signed, Quorum: tally.Needed, Validators: tally.Listed,
		PublisherKey: list.Publisher.Hex(), ListSequence: list.Sequence, ListEffective: list.Effective, ListExpires: list.Expires,
	}, nil
}

func parse(proof []byte) (*document, error) {
	if len(proof) > MaxSize {
		return nil, fmt.Errorf("it is over the limit of %d MiB", MaxSize>>20)
	}
	var d document
	switch err := json.Unmarshal(bytes.TrimPrefix(proof, []byte("\uFEFF")), &d); {
	case len(bytes.TrimSpace(proof)) == 0:
		return nil, errors.New("it is empty")
	case err != nil:
		return nil, err
	case d.Ledger == nil || d.Transaction.Proof == nil || d.Validation.UNL == nil:
		return nil, errors.New("it needs ledger, transaction.proof and validation.unl")
	case len(d.Validation.Data) > maxValidations:
		return nil, fmt.Errorf("it has over %d validations", maxValidations)
	}
	return &d, nil
}

func (d *document) transaction(root codec.Hash) (codec.Transaction, error) {
	blob, blobErr := hex.DecodeString(d.Transaction.Blob)
	meta, metaErr := hex.DecodeString(d.Transaction.Meta)
	if err := cmp.Or(blobErr, metaErr); err != nil {
		return codec.Transaction{}, fmt.Errorf("its blob or meta is not hex: %w", err)
	}
	tx, err := codec.NewTransaction(blob, meta)
	if err != nil {
		return tx, err
	}
	return tx, checkPath(d.Transaction.Proof, &tx, root)
}

func (d *document) list(publishers []trust.Key, closed time.Time) (*trust.List, error) {
	lists, err := trust.ParseLists(d.Validation.UNL, publishers)
	if err != nil {
		return nil, err
	}
	if len(lists) > 1 {
		return nil, errors.New("the proof has several validator lists, where one belongs")
	}
	if err := lists[0].CheckTime(closed); err != nil {
		return nil, fmt.Errorf("the validator list did not apply when the ledger closed, at %s: %w", closed.Format(time.RFC3339), err)
	}
	return lists[0], nil
}

// count goes by what each validation says of itself, since the names that they
// are filed under are not signed. A false one fails the proof even if enough are
// left: servers relay none, so the proof was altered.
func (d *document) count(list *trust.List, id trust.LedgerID) (trust.Tally, error) {
	voted := map[trust.Key]bool{}
	for _, name := range slices.Sorted(maps.Keys(d.Validation.Data)) {
		v, err := trust.ParseValidation(d.Validation.Data[name])
		if err == nil {
			err = v.Verify()
		}
		if err != nil {
			return trust.Tally{}, fmt.Errorf("validation.data[%.60q]: %w", name, err)
		}
		voted[v.Key] = voted[v.Key] || v.Full && v.Ledger == id
	}
	tally := list.Tally(func(key trust.Key) bool { return voted[key] })
	if !tally.Reached() {
		return tally, fmt.Errorf("there is no quorum: %s", tally)
	}
	return tally, nil
}
