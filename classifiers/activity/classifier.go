// Package activity reports the rest of the XRP Ledger: payment channels, AMMs,
// MPTs, clawbacks, changed NFTs, and every transaction of whatever type.
//
// A subscription gets these types only by naming them, or their families
// channel.*, amm.* and mpt.*. Add the classifier last, so that they follow a
// transaction's other events.
package activity

import (
	"slices"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// family is the traits of the types that a family's wildcard names.
const family = rules.OnDemand | rules.ByFamily

// New returns the classifier, which is also a [pipeline.AccountParser] and a
// [pipeline.Sampler]. It takes the same records as [xrplevents.New].
func New() pipeline.Classifier {
	return new(rules.Table(slices.Concat(channelRules(), ammRules(), mptRules(), []rules.Rule{clawbackRule(), nftRule(), transactionRule()})))
}

func originOf(tx *txn.Tx) xrplevents.Origin { return xrplevents.Origin(tx.Origin()) }

func sampleOrigin(transactionType string) xrplevents.Origin {
	return xrplevents.Origin(rules.SampleOrigin(transactionType))
}

func amountOf(a txn.Amount) xrplevents.Amount { return xrplevents.Amount(a.Plain()) }
