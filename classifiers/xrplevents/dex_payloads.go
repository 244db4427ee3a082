package xrplevents

import "time"

// The types for offers on the decentralized exchange.
const (
	TypeDEXOfferCreated   = "dex.offer_created"   // the payload is an [OfferCreated]
	TypeDEXOfferCancelled = "dex.offer_cancelled" // the payload is an [OfferCancelled]
	TypeDEXOfferFilled    = "dex.offer_filled"    // the payload is an [OfferFilled]
	TypeDEXOfferPartial   = "dex.offer_partial"   // the payload is an [OfferPartial]
)

// OfferCreated is an offer that was placed, whether or not it stayed on the book.
type OfferCreated struct {
	// OfferID is a sequence number, unique only together with Account.
	OfferID             uint32     `json:"offer_id"`
	Account             string     `json:"account"`
	TakerPays           Amount     `json:"taker_pays"`
	TakerGets           Amount     `json:"taker_gets"`
	Expiration          *time.Time `json:"expiration"`
	Flags               uint32     `json:"flags"`
	IsPassive           bool       `json:"is_passive"`
	IsImmediateOrCancel bool       `json:"is_immediate_or_cancel"`
	IsFillOrKill        bool       `json:"is_fill_or_kill"`
	IsSell              bool       `json:"is_sell"`
	// Bought and Sold are what was traded at once, with offers or AMMs.
	Bought Amount `json:"bought"`
	Sold   Amount `json:"sold"`
	// Remaining is the TakerGets left on the book, or nil if nothing is.
	Remaining *Amount `json:"remaining"`
	Origin
}

// The reasons for which an offer leaves the book without trading.
const (
	ReasonCancelled      = "cancelled"       // by its owner's OfferCancel
	ReasonReplaced       = "replaced"        // by its owner's OfferCreate
	ReasonAccountDeleted = "account_deleted" // along with its owner
	ReasonExpired        = "expired"         // found past its expiration
	ReasonRemoved        = "removed"         // unfunded, frozen, crossed by its owner, and so on
)

// OfferCancelled is an offer that left the book without trading.
type OfferCancelled struct {
	OfferID uint32 `json:"offer_id"`
	// Account owned the offer.
	Account string `json:"account"`
	// Reason is one of the Reason constants.
	Reason string `json:"reason"`
	Origin
}

// Trade is what one transaction took from an offer on the book.
type Trade struct {
	OfferID uint32 `json:"offer_id"`
	// Account owns the offer, and Taker sent the transaction.
	Account         string `json:"account"`
	Taker           string `json:"taker"`
	TakerPaysActual Amount `json:"taker_pays_actual"`
	TakerGetsActual Amount `json:"taker_gets_actual"`
	// Remaining is the TakerGets left. In a filled offer it is above zero if
	// the owner ran out of funds, or only dust was left.
	Remaining Amount `json:"remaining"`
}

// OfferFilled is an offer that traded and left the book.
type OfferFilled struct {
	Trade
	// FillAmount is the same as TakerGetsActual.
	FillAmount Amount `json:"fill_amount"`
	Origin
}

// OfferPartial is an offer that traded and stays on the book.
type OfferPartial struct {
	Trade
	// FillPercent is this trade's share of what was left before it.
	FillPercent float64 `json:"fill_percent"`
	Origin
}
