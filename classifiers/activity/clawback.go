package activity

import (
	"cmp"
	"slices"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
)

// TypeTokenClawedBack has a [TokenClawedBack] as its payload.
const TypeTokenClawedBack = "token.clawed_back"

// TokenClawedBack is a token or MPT that its issuer took back from a holder, or
// from the holder's share of a pool.
type TokenClawedBack struct {
	Issuer string `json:"issuer"`
	Holder string `json:"holder"`
	// Asset is "<currency>.<issuer>" or an MPT's issuance id.
	Asset string `json:"asset"`
	// Amount is what really left, not what was asked for.
	Amount string `json:"amount" form:"decimal"`
	xrplevents.Origin
}

// clawTwoAssets makes an AMMClawback take the pool's second asset as well.
const clawTwoAssets = 1

func clawbackRule() rules.Rule {
	return rules.Rule{
		Type:        TypeTokenClawedBack,
		Description: "An issuer took its token back from a holder.",
		Traits:      rules.OnDemand,
		Sample:      TokenClawedBack{rules.SampleIssuer, rules.SampleReceiver, "USD." + rules.SampleIssuer, "2.5", sampleOrigin("Clawback")},
		Find:        findClawbacks,
	}
}

func findClawbacks(tx *txn.Tx, out *rules.Emitter) {
	emit := func(holder, from string, asset txn.Asset) {
		taken := tx.Gain(from, asset, nil).Neg()
		if taken.Sign() < 0 {
			tx.Fail("the clawback gave %s to %s", asset.AssetName(), from)
		}
		p := TokenClawedBack{tx.Actor(), holder, asset.AssetName(), taken.String(), originOf(tx)}
		out.Emit(&p, rules.Roles{}, p.Issuer, p.Holder)
	}
	switch {
	case tx.Did("Clawback"):
		asked := tx.Amount("Amount").Asset
		if asked.MPT != "" {
			emit(tx.Text("Holder"), tx.Text("Holder"), asked)
		} else { // the amount has the holder in the issuer's place
			emit(asked.Issuer, asked.Issuer, txn.Asset{Currency: asked.Currency, Issuer: tx.Actor()})
		}
	case tx.Did("AMMClawback"):
		assets := []txn.Asset{tx.Asset("Asset")}
		if tx.Uint("Flags")&clawTwoAssets != 0 {
			assets = append(assets, tx.Asset("Asset2"))
		}
		slices.SortFunc(assets, func(a, b txn.Asset) int { return cmp.Compare(a.AssetName(), b.AssetName()) })
		for _, asset := range assets {
			emit(tx.Text("Holder"), namedPool(tx), asset)
		}
	}
}
