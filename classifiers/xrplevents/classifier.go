// Package xrplevents finds the 23 kinds of event in XRP Ledger transactions:
// payments, NFTs, DEX offers, trust lines, accounts, escrows and checks.
//
// Add [New] to a pipeline, subscribe to types by their constants, and read a
// payload with [pipeline.Event.Decode] into the struct that the constant names.
// Amounts are exact decimal strings, and an absent value is a nil pointer.
//
// To credit deposits, use package deposits: money also arrives with no Payment.
package xrplevents

import (
	"slices"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/schema"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// New returns the classifier, which is also a [pipeline.AccountParser] and a
// [pipeline.Sampler]. It takes the records of any XRP Ledger source, and
// records that have only Data in a form that [ledger.DecodeRecords] reads. A
// record that names no network is from mainnet.
func New() pipeline.Classifier {
	return new(rules.Table(slices.Concat(
		paymentRules(), nftRules(), nftOfferRules(), dexRules(), trustLineRules(), accountRules(), escrowRules(), checkRules(),
	)))
}

// Schema returns the JSON Schema (2020-12) of a whole webhook body, for the 23
// types and any others given, such as those of a second classifier.
func Schema(others ...pipeline.EventType) []byte {
	return schema.Body(append(New().Types(), others...))
}

// Origin is the part of every payload that names its transaction.
type Origin struct {
	TxHash      string        `json:"tx_hash" form:"id"`
	TxType      string        `json:"tx_type"`
	LedgerIndex uint64        `json:"ledger_index"`
	Memos       []ledger.Memo `json:"memos"`
}

func originOf(tx *txn.Tx) Origin { return Origin(tx.Origin()) }

func sampleOrigin(transactionType string) Origin { return Origin(rules.SampleOrigin(transactionType)) }
