package activity

import (
	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
)

// The types for multi-purpose tokens.
const (
	TypeMPTCreated   = "mpt.created"   // the payload is an [MPTCreated]
	TypeMPTDestroyed = "mpt.destroyed" // the payload is an [MPT]
	TypeMPTModified  = "mpt.modified"  // the payload is an [MPTModified]
)

// MPT names an issuance.
type MPT struct {
	MPTIssuanceID string `json:"mpt_issuance_id" form:"mpt"`
	Issuer        string `json:"issuer"`
	xrplevents.Origin
}

// MPTCreated is a new issuance.
type MPTCreated struct {
	MPT
	// AssetScale is the number of decimals with which to show its amounts.
	AssetScale    uint32  `json:"asset_scale"`
	MaximumAmount *string `json:"maximum_amount" form:"whole"`
	// TransferFee is in thousandths of a percent.
	TransferFee uint32 `json:"transfer_fee"`
	Flags       uint32 `json:"flags"`
	// Metadata is in hex.
	Metadata *string `json:"metadata"`
}

// MPTModified is a change to an issuance, or to one holder's standing in it.
type MPTModified struct {
	MPT
	// Holder is nil if the change is to the whole issuance.
	Holder *string `json:"holder"`
	// Change is "locked", "unlocked", "authorized", "unauthorized", "opted_in",
	// "opted_out" or "settings".
	Change string `json:"change"`
}

// The flags of an MPTokenIssuanceSet and of an MPTokenAuthorize.
const (
	mptLock        = 1
	mptUnlock      = 2
	mptUnauthorize = 1
)

func mptRules() []rules.Rule {
	sample := func(transactionType string) MPT {
		return MPT{rules.SampleID[:48], rules.SampleIssuer, sampleOrigin(transactionType)}
	}
	return []rules.Rule{{
		Type:        TypeMPTCreated,
		Description: "An MPT issuance was created.",
		Traits:      family,
		Sample:      MPTCreated{MPT: sample("MPTokenIssuanceCreate"), AssetScale: 2, MaximumAmount: new("100000000")},
		Find:        findCreatedIssuances,
	}, {
		Type:        TypeMPTDestroyed,
		Description: "An MPT issuance was destroyed.",
		Traits:      family,
		Sample:      sample("MPTokenIssuanceDestroy"),
		Find:        findDestroyedIssuances,
	}, {
		Type:        TypeMPTModified,
		Description: "An MPT, or a holder's standing in it, was changed.",
		Traits:      family,
		Sample:      MPTModified{sample("MPTokenAuthorize"), new(rules.SampleReceiver), "opted_in"},
		Find:        findModifiedIssuance,
	}}
}

func findCreatedIssuances(tx *txn.Tx, out *rules.Emitter) {
	for issuance := range tx.Nodes(txn.Created, "MPTokenIssuance") {
		p := MPTCreated{
			MPT:         MPT{issuance.IssuanceID(), issuance.Text("Issuer"), originOf(tx)},
			AssetScale:  issuance.Uint("AssetScale"),
			TransferFee: issuance.Uint("TransferFee"),
			Flags:       issuance.Uint("Flags"),
			Metadata:    issuance.OptionalHex("MPTokenMetadata"),
		}
		if issuance.Has("MaximumAmount") {
			p.MaximumAmount = new(issuance.Units("MaximumAmount").String())
		}
		out.Emit(&p, rules.Roles{}, p.Issuer)
	}
}

func findDestroyedIssuances(tx *txn.Tx, out *rules.Emitter) {
	for issuance := range tx.Nodes(txn.Deleted, "MPTokenIssuance") {
		p := MPT{issuance.IssuanceID(), issuance.Text("Issuer"), originOf(tx)}
		out.Emit(&p, rules.Roles{}, p.Issuer)
	}
}

func findModifiedIssuance(tx *txn.Tx, out *rules.Emitter) {
	set := tx.Did("MPTokenIssuanceSet")
	if !set && !tx.Did("MPTokenAuthorize") {
		return
	}
	id := tx.Hex("MPTokenIssuanceID", 48)
	p := MPTModified{MPT: MPT{id, txn.EmbeddedIssuer(id), originOf(tx)}, Holder: tx.OptionalText("Holder")}
	switch flags := tx.Uint("Flags"); {
	case set && flags&mptLock != 0:
		p.Change = "locked"
	case set && flags&mptUnlock != 0:
		p.Change = "unlocked"
	case set:
		p.Change = "settings"
	case p.Holder != nil && flags&mptUnauthorize != 0:
		p.Change = "unauthorized"
	case p.Holder != nil:
		p.Change = "authorized"
	case flags&mptUnauthorize != 0:
		p.Change, p.Holder = "opted_out", new(tx.Actor())
	default:
		p.Change, p.Holder = "opted_in", new(tx.Actor())
	}
	out.Emit(&p, rules.Roles{}, p.Issuer, rules.Value(p.Holder))
}
