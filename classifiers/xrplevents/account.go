package xrplevents

import (
	"encoding/json"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// The account types.
const (
	TypeAccountCreated         = "account.created"          // the payload is an [AccountCreated]
	TypeAccountDeleted         = "account.deleted"          // the payload is an [AccountDeleted]
	TypeAccountSettingsChanged = "account.settings_changed" // the payload is an [AccountSettingsChanged]
)

// AccountCreated is a new account. The payment that funded it is an event of
// its own, so crediting both counts the money twice.
type AccountCreated struct {
	Account string `json:"account"`
	Funder  string `json:"funder"`
	// Balance is in drops.
	Balance string `json:"balance" form:"whole"`
	// IsPseudoAccount is true for the account of an AMM, vault or loan broker.
	IsPseudoAccount bool `json:"is_pseudo_account"`
	Origin
}

// AccountDeleted is a removed account. An AccountDelete pays the rest of its
// XRP to Destination, and no payment event reports that.
type AccountDeleted struct {
	Account        string  `json:"account"`
	Destination    *string `json:"destination"`
	DestinationTag *uint32 `json:"destination_tag"`
	// Amount is the drops that arrived at Destination.
	Amount *string `json:"amount" form:"whole"`
	Origin
}

// AccountSettingsChanged is a change to an account's settings or keys.
type AccountSettingsChanged struct {
	Account string `json:"account"`
	// Changes has the new value of each setting, such as "require_auth" or
	// "regular_key". One that was removed is null.
	Changes map[string]json.RawMessage `json:"changes"`
	Origin
}

func accountRules() []rules.Rule {
	return []rules.Rule{{
		Type:        TypeAccountCreated,
		Description: "An account was created.",
		Traits:      rules.HasSender,
		Sample:      AccountCreated{Account: rules.SampleReceiver, Funder: rules.SampleSender, Balance: "1000000", Origin: sampleOrigin("Payment")},
		Find:        findCreatedAccounts,
	}, {
		Type:        TypeAccountDeleted,
		Description: "An account was deleted, and its remaining XRP paid out.",
		Traits:      rules.HasParties,
		Sample: AccountDeleted{
			Account: rules.SampleSender, Destination: new(rules.SampleReceiver), Amount: new("800000"), Origin: sampleOrigin("AccountDelete"),
		},
		Find: findDeletedAccounts,
	}, {
		Type:        TypeAccountSettingsChanged,
		Description: "An account changed its settings, keys, signers or authorizations.",
		Traits:      rules.HasSender,
		Sample: AccountSettingsChanged{
			Account: rules.SampleSender, Changes: map[string]json.RawMessage{"require_destination_tag": rules.JSON(true)}, Origin: sampleOrigin("AccountSet"),
		},
		Find: findChangedSettings,
	}}
}

func findCreatedAccounts(tx *txn.Tx, out *rules.Emitter) {
	for root := range tx.Nodes(txn.Created, "AccountRoot") {
		p := AccountCreated{
			Account:         root.Text("Account"),
			Funder:          tx.Actor(),
			Balance:         root.Units("Balance").String(),
			IsPseudoAccount: root.Has("AMMID") || root.Has("VaultID") || root.Has("LoanBrokerID"),
			Origin:          originOf(tx),
		}
		out.Emit(&p, rules.Roles{Sender: p.Account}, p.Funder)
	}
}

func findDeletedAccounts(tx *txn.Tx, out *rules.Emitter) {
	for root := range tx.Nodes(txn.Deleted, "AccountRoot") {
		p := AccountDeleted{Account: root.Text("Account"), Origin: originOf(tx)}
		if tx.Did("AccountDelete") && p.Account == tx.Actor() {
			p.Destination, p.DestinationTag = new(tx.Text("Destination")), tx.OptionalUint("DestinationTag")
			p.Amount = new(tx.Bequeathed().Value.String())
		}
		out.Emit(&p, rules.Roles{Sender: p.Account, Receiver: rules.Value(p.Destination), Tag: p.DestinationTag})
	}
}
