// Package route finds the subscriptions that want an event. Its [Index] is the
// pipeline's default router: a look-up costs the same however many
// subscriptions and accounts there are.
package route

// Role is the part that a watched account must play in an event.
type Role string

// The roles. The empty Role means Any.
const (
	Any      Role = "any"
	Sender   Role = "sender"
	Receiver Role = "receiver"
)

// Account is a watched account.
type Account struct {
	Address string
	// Tag, if set, matches only where the account is the receiver and the
	// event has that destination tag.
	Tag *uint32
}

// Rule is what one subscription wants.
type Rule struct {
	SubscriptionID string
	Tenant         string
	// Types holds full names: the pipeline has expanded the wildcards.
	Types []string
	// Accounts is empty to match every event of those types.
	Accounts []Account
	Role     Role
}

// Subject is the part of an event that rules look at.
type Subject struct {
	Type string
	// Tenant, if set, is the only tenant whose rules can match.
	Tenant           string
	Accounts         []string
	Sender, Receiver string
	Tag              *uint32
}
