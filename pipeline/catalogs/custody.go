package catalogs

import (
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// noUUID keeps a sample from naming anything real.
const noUUID = "00000000-0000-4000-8000-000000000000"

// Custody returns the four event types of a custody platform. Each names the
// entity that an event is about when its publisher does not.
func Custody() []pipeline.EventType {
	var (
		vault     = text("vaultId", noUUID)
		asset     = text("assetId", "XRP")
		createdAt = text("createdAt", "2024-01-15T12:00:00.000Z")
		statuses  = []string{"Submitted", "PendingSignature", "Broadcasting", "Confirming", "Completed", "Failed", "Cancelled"}
	)
	transaction := []field{
		text("transactionId", noUUID), choice("type", "Withdrawal", "Deposit", "Withdrawal", "InternalTransfer"),
		vault, text("vaultExternalId", "vault_sample"), text("vaultName", "Sample vault"),
		asset, text("assetSymbol", "XRP"), text("assetNetwork", "XRPL"), text("amount", "0"),
		text("sourceAddress", "sample-source"), text("destinationAddress", "sample-destination"),
		text("sourceWalletId", noUUID).nullable(), text("txHash", "").null(),
		optionalAmount("networkFee"), text("feeCurrency", "").null(), optionalAmount("amountUSD"), optionalAmount("feeUSD"),
	}
	created := slices.Concat(transaction, []field{
		choice("status", "Submitted", "Submitted"), createdAt,
		text("destinationWalletId", "").null(), optionalTag("destinationTag"), text("note", "").null(),
	})
	updated := slices.Concat(transaction, []field{
		choice("status", "Confirming", statuses...), choice("previousStatus", "Broadcasting", statuses...),
		text("failureReason", "").null(), text("completedAt", "").null(),
	})
	return []pipeline.EventType{
		about(eventType("transaction.created", "A deposit, withdrawal or internal transfer was submitted.", created...),
			"transaction", "transactionId"),
		about(eventType("transaction.status.updated", "A transaction moved to another status.", updated...),
			"transaction", "transactionId"),
		about(eventType("wallet.created", "A wallet was created in a vault, with its deposit address.",
			text("walletId", noUUID), vault, asset, text("label", "Sample wallet"), text("depositAddress", "sample-address"),
			optionalTag("depositTag"), choice("status", "Active", "Active"), createdAt),
			"wallet", "walletId"),
		about(eventType("balance.updated", "A vault account's balance of an asset changed.", text("vaultAccountId", noUUID), asset),
			"balance", "vaultAccountId", "assetId"),
	}
}

// Platforms differ on whether these are strings or numbers.
func optionalAmount(name string) field { return text(name, "").or("number").null() }
func optionalTag(name string) field    { return text(name, "").or("integer").null() }

func about(t pipeline.EventType, entity string, idFields ...string) pipeline.EventType {
	t.EntityType, t.EntityFields = entity, idFields
	return t
}
