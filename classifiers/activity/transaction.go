package activity

import (
	"encoding/json"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// TypeTransactionValidated has a [TransactionValidated] as its payload.
const TypeTransactionValidated = "transaction.validated"

// TransactionValidated is any transaction that an account sent, whatever its
// type or result. It involves every account that its fields or metadata name.
type TransactionValidated struct {
	Account string `json:"account"`
	Result  string `json:"result"`
	// Fee is the drops that were spent.
	Fee      string  `json:"fee" form:"whole"`
	Sequence uint32  `json:"sequence"`
	Delegate *string `json:"delegate"`
	// ParentBatch is the hash of the Batch that this was a part of.
	ParentBatch *string `json:"parent_batch" form:"id"`
	// Transaction is the signed fields as API v2 names them, byte for byte the
	// same from any server. It says what was asked for: never credit from it.
	Transaction json.RawMessage `json:"transaction"`
	xrplevents.Origin
}

// The addresses that stand for no account: the sender of a pseudo-transaction,
// and the issuer in a trust line's balance.
const (
	accountZero = "rrrrrrrrrrrrrrrrrrrrrhoLvTp"
	accountOne  = "rrrrrrrrrrrrrrrrrrrrBZbvji"
)

func transactionRule() rules.Rule {
	return rules.Rule{
		Type:        TypeTransactionValidated,
		Description: "A transaction of any type or result is in a validated ledger.",
		Traits:      rules.OnDemand | rules.HasSender,
		Sample: TransactionValidated{
			Account: rules.SampleSender, Result: "tesSUCCESS", Fee: "12", Sequence: 1, Origin: sampleOrigin("TicketCreate"),
			Transaction: json.RawMessage(`{"Account":"` + rules.SampleSender + `","Fee":"12","Sequence":1,"TicketCount":5,"TransactionType":"TicketCreate"}`),
		},
		Find: findTransaction,
	}
}

func findTransaction(tx *txn.Tx, out *rules.Emitter) {
	if account, named := tx.Value.Get("Account").Text(); named && (account == "" || account == accountZero) ||
		tx.Type == "EnableAmendment" || tx.Type == "SetFee" || tx.Type == "UNLModify" {
		return
	}
	p := TransactionValidated{
		Account:     tx.Actor(),
		Result:      tx.Result,
		Fee:         tx.FeeSpent().String(),
		Sequence:    tx.Sequence(),
		Delegate:    tx.OptionalText("Delegate"),
		Transaction: appendTransaction(nil, tx.Value, tx.Type == "Payment"),
		Origin:      originOf(tx),
	}
	if tx.Meta.Has("ParentBatchID") {
		p.ParentBatch = new(tx.Meta.Hex("ParentBatchID", 64))
	}
	var accounts []string
	for name, field := range tx.Value.Members() {
		if isSerialized(name) {
			accounts = appendAccounts(accounts, name, field, true)
		}
	}
	// The ids in metadata are left alone: a page lists NFTs that took no part.
	accounts = appendAccounts(accounts, "", tx.Meta.Value.Get("AffectedNodes"), false)
	out.Emit(&p, rules.Roles{Sender: p.Account}, accounts...)
}

// appendAccounts appends the addresses in a value, and if asked the issuers in
// its NFT and MPT ids. No other text of a ledger has the shape of an address.
func appendAccounts(accounts []string, name string, value ledger.Value, inIDs bool) []string {
	for name, member := range value.Members() {
		accounts = appendAccounts(accounts, name, member, inIDs)
	}
	switch text, _ := value.Text(); {
	case len(text) >= 25 && len(text) <= 35 && text[0] == 'r' && text != accountZero && text != accountOne:
		return append(accounts, text)
	case inIDs && len(text) >= 48 && (name == "NFTokenID" || name == "MPTokenIssuanceID" || name == "mpt_issuance_id"):
		return append(accounts, txn.EmbeddedIssuer(text))
	}
	return accounts
}
