package economy

import "reflect"

// directory is the one kind of entry here that does not name its last transaction.
const directory = "DirectoryNode"

// entry is one object in the ledger's state.
type entry struct {
	kind, key string
	fields    fields
	// lastTx and lastLedger name the transaction that changed it last.
	lastTx     string
	lastLedger uint64
}

// fields is the union of the fields of all kinds of entry. A change replaces a
// pointer or slice and never writes through it, so a copy is a snapshot.
type fields struct {
	Account              string  `json:",omitzero"`
	AMMID                string  `json:",omitzero"`
	Amount               amount  `json:",omitzero"`
	Asset                asset   `json:",omitzero"`
	Asset2               asset   `json:",omitzero"`
	AssetScale           uint8   `json:",omitzero"`
	Balance              amount  `json:",omitzero"`
	BookDirectory        string  `json:",omitzero"`
	CancelAfter          int64   `json:",omitzero"`
	Destination          string  `json:",omitzero"`
	DestinationTag       *uint32 `json:",omitzero"`
	Domain               string  `json:",omitzero"`
	FinishAfter          int64   `json:",omitzero"`
	FirstNFTokenSequence uint32  `json:",omitzero"`
	Flags                *uint32 `json:",omitzero"`
	HighLimit            amount  `json:",omitzero"`
	Issuer               string  `json:",omitzero"`
	LowLimit             amount  `json:",omitzero"`
	LPTokenBalance       amount  `json:",omitzero"`
	MintedNFTokens       uint32  `json:",omitzero"`
	MPTAmount            string  `json:",omitzero"`
	MPTokenIssuanceID    string  `json:",omitzero"`
	NFTokenID            string  `json:",omitzero"`
	NFTokens             []nft   `json:",omitzero"`
	OutstandingAmount    string  `json:",omitzero"`
	Owner                string  `json:",omitzero"`
	OwnerCount           *uint32 `json:",omitzero"`
	PreviousTxnID        string  `json:",omitzero"`
	PreviousTxnLgrSeq    uint64  `json:",omitzero"`
	PublicKey            string  `json:",omitzero"`
	RootIndex            string  `json:",omitzero"`
	SendMax              amount  `json:",omitzero"`
	Sequence             uint32  `json:",omitzero"`
	SettleDelay          uint32  `json:",omitzero"`
	TakerGets            amount  `json:",omitzero"`
	TakerPays            amount  `json:",omitzero"`
}

// node is an item of AffectedNodes.
type node struct {
	CreatedNode  *nodeBody `json:",omitzero"`
	DeletedNode  *nodeBody `json:",omitzero"`
	ModifiedNode *nodeBody `json:",omitzero"`
}

type nodeBody struct {
	FinalFields       fields `json:",omitzero"`
	LedgerEntryType   string
	LedgerIndex       string
	NewFields         fields `json:",omitzero"`
	PreviousFields    fields `json:",omitzero"`
	PreviousTxnID     string `json:",omitzero"`
	PreviousTxnLgrSeq uint64 `json:",omitzero"`
}

// change is what one transaction did to one entry.
type change struct {
	entry            *entry
	before           fields
	created, deleted bool
}

func (c *change) node() node {
	e := c.entry
	body := &nodeBody{LedgerEntryType: e.kind, LedgerIndex: e.key}
	if c.created {
		body.NewFields = withoutDefaults(e.fields)
		return node{CreatedNode: body}
	}
	body.FinalFields, body.PreviousFields = e.fields, differing(c.before, e.fields)
	if c.deleted {
		if e.kind != directory {
			body.FinalFields.PreviousTxnID, body.FinalFields.PreviousTxnLgrSeq = e.lastTx, e.lastLedger
		}
		return node{DeletedNode: body}
	}
	body.PreviousTxnID, body.PreviousTxnLgrSeq = e.lastTx, e.lastLedger
	if e.kind == "AccountRoot" && reflect.DeepEqual(c.before, e.fields) { // it is only threaded
		body.FinalFields = fields{}
	}
	return node{ModifiedNode: body}
}

// parties returns the accounts that an entry's creation and deletion are threaded to.
func (e *entry) parties() []string {
	if e.kind == "AccountRoot" {
		return nil
	}
	return []string{e.fields.Account, e.fields.Destination, e.fields.LowLimit.Issuer, e.fields.HighLimit.Issuer}
}

// differing keeps the fields of before that have another value in after.
func differing(before, after fields) fields {
	old, now := reflect.ValueOf(&before).Elem(), reflect.ValueOf(&after).Elem()
	for i := range old.NumField() {
		if field := old.Field(i); !field.IsZero() && reflect.DeepEqual(field.Interface(), now.Field(i).Interface()) {
			field.SetZero()
		}
	}
	return before
}

// withoutDefaults drops zeros and XRP, as a server does from a new entry.
func withoutDefaults(f fields) fields {
	for _, number := range []**uint32{&f.Flags, &f.OwnerCount, &f.DestinationTag} {
		if *number != nil && **number == 0 {
			*number = nil
		}
	}
	if f.Balance == (amount{Value: "0"}) {
		f.Balance = amount{}
	}
	if f.OutstandingAmount == "0" {
		f.OutstandingAmount = ""
	}
	if f.Asset == xrp {
		f.Asset = asset{}
	}
	return f
}
