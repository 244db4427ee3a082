package economy

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/synth"
)

// Transaction is a finished transaction, in pieces from which the form of
// either API version can be put together.
type Transaction struct {
	Hash string
	// Position is its TransactionIndex.
	Position int
	// Fields is a JSON object. A payment's stated amount, whose name depends on
	// the API version, is left out of it and stands in DeliverMax.
	Fields     json.RawMessage
	DeliverMax json.RawMessage
	Meta       json.RawMessage
	// Binary is zero for a recorded transaction that does not encode to its hash.
	Binary codec.Transaction
}

// Encode sets Binary, if the JSON gives the transaction's own hash.
func (tx *Transaction) Encode() {
	fields := tx.Fields
	if tx.DeliverMax != nil {
		fields = slices.Concat([]byte(`{"Amount":`), tx.DeliverMax, []byte(","), fields[1:])
	}
	if binary, err := synth.Transaction(fields, tx.Meta); err == nil && binary.ID.String() == tx.Hash {
		tx.Binary = binary
	}
}

// step is one transaction of a story, made when its turn comes.
type step = func() Transaction

// instruction is the union of the signed fields of all transaction types.
type instruction struct {
	Account            string
	Amount             amount  `json:",omitzero"`
	Amount2            amount  `json:",omitzero"`
	Asset              asset   `json:",omitzero"`
	Asset2             asset   `json:",omitzero"`
	AssetScale         uint8   `json:",omitzero"`
	Balance            amount  `json:",omitzero"`
	CancelAfter        int64   `json:",omitzero"`
	Channel            string  `json:",omitzero"`
	CheckID            string  `json:",omitzero"`
	Destination        string  `json:",omitzero"`
	DestinationTag     *uint32 `json:",omitzero"`
	Domain             string  `json:",omitzero"`
	Fee                amount  `json:",omitzero"`
	FinishAfter        int64   `json:",omitzero"`
	Flags              uint32
	Holder             string   `json:",omitzero"`
	LastLedgerSequence uint64   `json:",omitzero"`
	LimitAmount        amount   `json:",omitzero"`
	Memos              []memo   `json:",omitzero"`
	MPTokenIssuanceID  string   `json:",omitzero"`
	NFTokenID          string   `json:",omitzero"`
	NFTokenOffers      []string `json:",omitzero"`
	NFTokenSellOffer   string   `json:",omitzero"`
	NFTokenTaxon       *uint32  `json:",omitzero"`
	OfferSequence      uint32   `json:",omitzero"`
	Owner              string   `json:",omitzero"`
	PublicKey          string   `json:",omitzero"`
	SendMax            amount   `json:",omitzero"`
	Sequence           uint32
	SettleDelay        uint32 `json:",omitzero"`
	SigningPubKey      string
	TakerGets          amount  `json:",omitzero"`
	TakerPays          amount  `json:",omitzero"`
	TradingFee         *uint16 `json:",omitzero"`
	TransactionType    string
	TxnSignature       string
	URI                string `json:",omitzero"`
}

type metadata struct {
	AffectedNodes     []node
	DeliveredAmount   amount `json:",omitzero"`
	TransactionIndex  int
	TransactionResult string
	Delivered         amount `json:"delivered_amount,omitzero"`
}

// draft is a transaction that is being applied.
type draft struct {
	instruction
	meta    metadata
	economy *Economy
	changes []*change
}

// begin signs the instruction, and takes its fee and sequence.
func (e *Economy) begin(kind string, in instruction) *draft {
	d := &draft{instruction: in, economy: e, meta: metadata{TransactionResult: "tesSUCCESS"}}
	d.TransactionType, d.LastLedgerSequence = kind, e.ledger+18
	d.Fee.Value = cmp.Or(d.Fee.Value, "12")
	d.SigningPubKey, d.TxnSignature = "ED"+Hash("key", d.Account), e.FreshHash()+e.FreshHash()

	actor := d.edit(e.account(d.Account))
	d.Sequence = actor.Sequence
	actor.Sequence++
	actor.Balance = actor.Balance.minus(d.Fee)
	return d
}

func (d *draft) track(e *entry) *change {
	for _, c := range d.changes {
		if c.entry == e {
			return c
		}
	}
	c := &change{entry: e, before: e.fields}
	d.changes = append(d.changes, c)
	return c
}

// edit returns the entry's fields for changing.
func (d *draft) edit(e *entry) *fields { return &d.track(e).entry.fields }

// create adds an entry that counts towards the owner's reserve.
func (d *draft) create(owner, kind, key string, f fields) *entry {
	f.Flags = cmp.Or(f.Flags, new(uint32))
	e := &entry{kind: kind, key: key, fields: f}
	d.track(e).created = true
	d.countOwned(owner, +1)
	return e
}

// remove undoes create.
func (d *draft) remove(owner string, e *entry) {
	d.track(e).deleted = true
	d.countOwned(owner, -1)
}

func (d *draft) countOwned(owner string, delta int) {
	account := d.edit(d.economy.account(owner))
	account.OwnerCount = new(uint32(int(*account.OwnerCount) + delta))
	key := Hash("directory", owner)
	d.track(&entry{kind: directory, key: key, fields: fields{Flags: new(uint32), Owner: owner, RootIndex: key}})
}

// finish writes the metadata and gives the transaction its place in the ledger.
func (d *draft) finish() Transaction {
	e := d.economy
	tx := Transaction{Position: e.position}
	e.position++
	blob, blobErr := synth.Encode(encode(d.instruction))
	signed, _ := codec.NewTransaction(blob, nil) // one that is too long is refused below
	if d.TransactionType == "Payment" {
		tx.DeliverMax, d.Amount = encode(d.Amount), amount{}
	}
	tx.Fields, tx.Hash = encode(d.instruction), signed.ID.String()
	if blobErr != nil {
		tx.Hash = e.FreshHash() // no ledger could hold it, so it exists only in JSON
	}

	for _, c := range d.changes {
		for _, party := range c.entry.parties() {
			if party != "" && (c.created || c.deleted) {
				d.track(e.account(party))
			}
		}
	}
	slices.SortFunc(d.changes, func(a, b *change) int { return strings.Compare(a.entry.key, b.entry.key) })
	for _, c := range d.changes {
		d.meta.AffectedNodes = append(d.meta.AffectedNodes, c.node())
		if c.entry.kind != directory {
			c.entry.lastTx, c.entry.lastLedger = tx.Hash, e.ledger
		}
		if c.deleted && c.entry.kind == "AccountRoot" {
			delete(e.accounts, c.entry.fields.Account)
		}
	}
	d.meta.TransactionIndex = tx.Position
	tx.Meta = encode(d.meta)
	if meta, err := synth.Encode(tx.Meta); blobErr == nil && err == nil {
		tx.Binary, _ = codec.NewTransaction(blob, meta)
	}
	return tx
}
