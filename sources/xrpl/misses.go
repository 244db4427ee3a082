package xrpl

import (
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// onlyNamed says, by type, when an event involves an account none of whose
// entries the transaction touched, so that account_tx does not list it. Such an
// account is never the sender, and the receiver only of a failed transaction.
var onlyNamed = map[string]string{
	"transaction.failed":       "failed transactions that others send to the account",
	"transaction.validated":    "transactions that name the account and touch none of its entries, such as a failed payment to it",
	"nft.offer_created":        "others' offers for an NFT that the account holds or issued, or priced in its token",
	"nft.offer_accepted":       "sales of an NFT that the account issued, when it gets no royalty",
	"nft.offer_cancelled":      "the end of others' offers for an NFT that the account issued",
	"nft.burned":               "an issuer's burning of an NFT that the account holds",
	"nft.modified":             "changes that others make to an NFT that the account holds or issued",
	"dex.offer_created":        "others' offers in the account's token that neither trade nor stay on the book",
	"account.settings_changed": "others' settings that only name the account, such as a signer list",
	"check.created":            "checks between others in the account's token",
	"check.cancelled":          "checks between others in the account's token",
}

// MayMiss says which events of a type [Source.ReadAccounts] may not see for an
// account in a role, or returns "" if it sees all.
func (s *Source) MayMiss(eventType string, role pipeline.Role) string {
	switch family, _, _ := strings.Cut(eventType, "."); family {
	case "payment", "nft", "dex", "trustline", "account", "escrow", "check",
		"balance", "transaction", "deposit", "statement", "channel", "amm", "mpt", "token":
	default:
		return "those of transactions that touch none of the account's entries"
	}
	if role == pipeline.Sender || role == pipeline.Receiver && eventType != "transaction.failed" {
		return ""
	}
	return onlyNamed[eventType]
}
