package catalogs

import (
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Contract returns the six event types of a smart-contract platform.
func Contract() []pipeline.EventType {
	var (
		noAddress     = "0x" + strings.Repeat("0", 40)
		contract      = text("contractAddress", noAddress)
		owner         = text("ownerAddress", noAddress)
		transaction   = text("transactionHash", "0x"+strings.Repeat("0", 64))
		blockchain    = text("blockchain", "ethereum")
		beneficiaries = integer("beneficiaryCount", 1)
		lastCheckIn   = text("lastCheckIn", "2024-01-15T12:00:00.000Z")
		user          = text("userId", "user_sample")
	)
	return []pipeline.EventType{
		eventType("contract.generated", "A contract's code was generated from a template.",
			text("requestId", "request_sample"), blockchain, text("template", "inheritance"), beneficiaries, owner),
		eventType("contract.deployed", "A contract was deployed to its blockchain.",
			contract, transaction, blockchain, integer("chainId", 1), owner, beneficiaries, text("gasUsed", "1250000")),
		eventType("deadman.warning", "A dead man's switch will trigger unless its owner checks in.",
			contract, owner, lastCheckIn, text("triggerDate", "2024-07-15T12:00:00.000Z"), number("daysRemaining", 7)),
		eventType("deadman.triggered", "A dead man's switch has triggered, and released its assets.",
			contract, owner, lastCheckIn,
			list("beneficiaries", text("address", noAddress), number("percentage", 100), text("name", "Sample Heir").nullable()),
			transaction),
		eventType("verification.complete", "A check of a user has finished.",
			user, text("verificationId", "verification_sample"), text("status", "approved"),
			text("verificationType", "identity"), text("provider", "sample")),
		eventType("payment.completed", "A user's payment to the platform has gone through.",
			text("paymentId", "payment_sample"), user, integer("amount", 0), text("currency", "usd"),
			text("status", "succeeded"), text("description", "Sample payment")),
	}
}
