package activity

import (
	"time"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
)

// The payment channel types. Their amounts are in drops.
const (
	TypeChannelCreated = "channel.created" // the payload is a [ChannelCreated]
	TypeChannelFunded  = "channel.funded"  // the payload is a [ChannelFunded]
	TypeChannelClaimed = "channel.claimed" // the payload is a [ChannelClaimed]
	TypeChannelClosed  = "channel.closed"  // the payload is a [ChannelClosed]
)

// Channel is XRP that a sender has set aside for a receiver to claim bit by bit.
type Channel struct {
	ChannelID      string  `json:"channel_id" form:"id"`
	Sender         string  `json:"sender"`
	Receiver       string  `json:"receiver"`
	DestinationTag *uint32 `json:"destination_tag"`
	SourceTag      *uint32 `json:"source_tag"`
	xrplevents.Origin
}

// ChannelCreated is a new channel. Nothing has reached its receiver yet.
type ChannelCreated struct {
	Channel
	Amount string `json:"amount" form:"whole"`
	// SettleDelay is the seconds that the sender must wait to close it.
	SettleDelay uint32     `json:"settle_delay"`
	CancelAfter *time.Time `json:"cancel_after"`
}

// ChannelFunded is more XRP put into a channel.
type ChannelFunded struct {
	Channel
	// Amount is what was added, and Total all that was ever put in.
	Amount string `json:"amount" form:"whole"`
	Total  string `json:"total" form:"whole"`
}

// ChannelClaimed is a payment out of a channel.
type ChannelClaimed struct {
	Channel
	// Amount is what this claim paid.
	Amount string `json:"amount" form:"whole"`
}

// ChannelClosed is a channel that was removed.
type ChannelClosed struct {
	Channel
	// Refund is what went back to the sender.
	Refund string `json:"refund" form:"whole"`
}

func channelRules() []rules.Rule {
	sample := func(transactionType string) Channel {
		return Channel{ChannelID: rules.SampleID, Sender: rules.SampleSender, Receiver: rules.SampleReceiver, Origin: sampleOrigin(transactionType)}
	}
	return []rules.Rule{{
		Type:        TypeChannelCreated,
		Description: "A payment channel was opened.",
		Traits:      family | rules.HasParties,
		Sample:      ChannelCreated{Channel: sample("PaymentChannelCreate"), Amount: "5000000", SettleDelay: 3600},
		Find:        findCreatedChannels,
	}, {
		Type:        TypeChannelFunded,
		Description: "XRP was added to a payment channel.",
		Traits:      family | rules.HasParties,
		Sample:      ChannelFunded{sample("PaymentChannelFund"), "1000000", "6000000"},
		Find:        findFundedChannels,
	}, {
		Type:        TypeChannelClaimed,
		Description: "A payment channel paid its receiver.",
		Traits:      family | rules.HasParties,
		Sample:      ChannelClaimed{sample("PaymentChannelClaim"), "2000000"},
		Find:        findClaimedChannels,
	}, {
		Type:        TypeChannelClosed,
		Description: "A payment channel was closed, and the rest returned.",
		Traits:      family | rules.HasParties,
		Sample:      ChannelClosed{sample("PaymentChannelClaim"), "4000000"},
		Find:        findClosedChannels,
	}}
}

func findCreatedChannels(tx *txn.Tx, out *rules.Emitter) {
	for channel := range tx.Nodes(txn.Created, "PayChannel") {
		p := ChannelCreated{readChannel(tx, channel), channel.Units("Amount").String(), channel.Uint("SettleDelay"), channel.OptionalTime("CancelAfter")}
		out.Emit(&p, p.roles())
	}
}

func findFundedChannels(tx *txn.Tx, out *rules.Emitter) {
	for channel := range tx.Nodes(txn.Modified, "PayChannel") {
		total := channel.Units("Amount")
		if added := total.Sub(channel.Before("Amount").Units("Amount")); added.Sign() > 0 {
			p := ChannelFunded{readChannel(tx, channel), added.String(), total.String()}
			out.Emit(&p, p.roles())
		}
	}
}

func findClaimedChannels(tx *txn.Tx, out *rules.Emitter) {
	if !tx.Did("PaymentChannelClaim") {
		return
	}
	for channel := range tx.Nodes(txn.Modified|txn.Deleted, "PayChannel") {
		if paid := tx.Claimed(channel).Value; paid.Sign() > 0 {
			p := ChannelClaimed{readChannel(tx, channel), paid.String()}
			out.Emit(&p, p.roles())
		}
	}
}

func findClosedChannels(tx *txn.Tx, out *rules.Emitter) {
	for channel := range tx.Nodes(txn.Deleted, "PayChannel") {
		p := ChannelClosed{readChannel(tx, channel), tx.Gain(channel.Text("Account"), txn.Asset{}, nil).String()}
		out.Emit(&p, p.roles())
	}
}

func readChannel(tx *txn.Tx, channel *txn.Node) Channel {
	return Channel{
		ChannelID:      channel.ID(),
		Sender:         channel.Text("Account"),
		Receiver:       channel.Text("Destination"),
		DestinationTag: channel.Tag("DestinationTag"),
		SourceTag:      channel.Tag("SourceTag"),
		Origin:         originOf(tx),
	}
}

func (c *Channel) roles() rules.Roles {
	return rules.Roles{Sender: c.Sender, Receiver: c.Receiver, Tag: c.DestinationTag}
}
