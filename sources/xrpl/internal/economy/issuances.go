package economy

import (
	"fmt"
	"strconv"
)

const (
	canClawBack = 0x40
	optOut      = 1
)

// issuance: an MPT is created, paid to a holder who has opted in, clawed back,
// given up and destroyed.
func (e *Economy) issuance() []step {
	issuer, holder := e.pair()
	units := amount{Value: strconv.Itoa(1 + e.random.IntN(100_000))}
	var issuance, token *entry

	create := func() Transaction {
		d := e.begin("MPTokenIssuanceCreate", instruction{Account: issuer, AssetScale: 2, Flags: canClawBack})
		units.MPT = fmt.Sprintf("%08X%s", d.Sequence, accountID(issuer))
		issuance = d.create(issuer, "MPTokenIssuance", e.FreshHash(), fields{
			Issuer: issuer, Sequence: d.Sequence, AssetScale: d.AssetScale, Flags: new(d.Flags), OutstandingAmount: "0",
		})
		return d.finish()
	}
	join := func() Transaction {
		d := e.begin("MPTokenAuthorize", instruction{Account: holder, MPTokenIssuanceID: units.MPT})
		token = d.create(holder, "MPToken", e.FreshHash(), fields{Account: holder, MPTokenIssuanceID: units.MPT})
		return d.finish()
	}
	pay := func() Transaction {
		d := e.begin("Payment", instruction{Account: issuer, Destination: holder, DestinationTag: e.someTag(), Amount: units})
		d.edit(issuance).OutstandingAmount, d.edit(token).MPTAmount = units.Value, units.Value
		d.meta.Delivered = units
		return d.finish()
	}
	clawBack := func() Transaction {
		d := e.begin("Clawback", instruction{Account: issuer, Holder: holder, Amount: units})
		d.edit(issuance).OutstandingAmount, d.edit(token).MPTAmount = "0", "" // an empty MPToken has no amount
		return d.finish()
	}
	leave := func() Transaction {
		d := e.begin("MPTokenAuthorize", instruction{Account: holder, MPTokenIssuanceID: units.MPT, Flags: optOut})
		d.remove(holder, token)
		return d.finish()
	}
	destroy := func() Transaction {
		d := e.begin("MPTokenIssuanceDestroy", instruction{Account: issuer, MPTokenIssuanceID: units.MPT})
		d.remove(issuer, issuance)
		return d.finish()
	}
	return []step{create, join, pay, clawBack, leave, destroy}
}
