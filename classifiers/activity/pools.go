package activity

import (
	"bytes"
	"cmp"
	"crypto/sha512"
	"encoding/hex"
	"fmt"
	"slices"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// The flags that mark a trust line and an MPToken as holding a pool's asset.
const (
	poolLine  = 0x1000000
	poolToken = 0x4
)

// pools returns the accounts of the AMMs whose holdings were touched, ascending.
// A trade leaves the AMM entry itself alone.
func pools(tx *txn.Tx) (accounts []string) {
	for root := range tx.Nodes(txn.Touched, "AccountRoot") {
		if root.Has("AMMID") {
			accounts = append(accounts, root.Text("Account"))
		}
	}
	for line := range tx.Nodes(txn.Touched, "RippleState") {
		if line.Uint("Flags")&poolLine == 0 {
			continue
		}
		switch _, before, after := line.LineBalance(txn.Low); cmp.Or(after.Sign(), before.Sign()) {
		case 1:
			accounts = append(accounts, line.Party(txn.Low))
		case -1:
			accounts = append(accounts, line.Party(txn.High))
		}
	}
	for token := range tx.Nodes(txn.Touched, "MPToken") {
		if token.Uint("Flags")&poolToken != 0 {
			accounts = append(accounts, token.Text("Account"))
		}
	}
	slices.Sort(accounts)
	return slices.Compact(accounts)
}

// namedPool returns the account of the one AMM that the transaction is about.
func namedPool(tx *txn.Tx) string {
	for amm := range tx.Nodes(txn.Touched, "AMM") {
		return amm.Text("Account")
	}
	// The entry is untouched if too few LP tokens moved to show in their total.
	if accounts := pools(tx); len(accounts) == 1 {
		return accounts[0]
	}
	tx.Fail("the metadata does not show the pool")
	return ""
}

// poolChanges returns how a pool's own holdings changed: XRP first, then by
// asset. Its LP tokens, which it owes, are left out.
func poolChanges(moves []txn.Move, pool string) (changes []txn.Amount) {
	for _, move := range moves {
		if move.Account == pool && move.Balance.Sign() >= 0 && move.Before().Sign() >= 0 {
			changes = append(changes, txn.Amount{Asset: move.Asset, Value: move.Delta})
		}
	}
	slices.SortFunc(changes, func(a, b txn.Amount) int {
		return cmp.Or(cmp.Compare(a.MPT, b.MPT), cmp.Compare(a.Currency, b.Currency), cmp.Compare(a.Issuer, b.Issuer))
	})
	return changes
}

// lpCurrency returns the code of a pool's LP token. Where the AMM entry is
// untouched it is derived, as the ledger does, from the pool's two currencies.
func lpCurrency(tx *txn.Tx) string {
	for amm := range tx.Nodes(txn.Touched, "AMM") {
		return amm.Amount("LPTokenBalance").Currency
	}
	var codes [][]byte
	for _, asset := range []txn.Asset{tx.Asset("Asset"), tx.Asset("Asset2")} {
		code := make([]byte, 20)
		switch {
		case asset.MPT != "":
			tx.Fail("the metadata does not show the pool's LP token")
		case len(asset.Currency) == 40:
			code, _ = hex.DecodeString(asset.Currency) // a server writes hex
		default:
			copy(code[12:], asset.Currency)
		}
		codes = append(codes, code)
	}
	slices.SortFunc(codes, bytes.Compare)
	sum := sha512.Sum512(slices.Concat(codes...))
	return fmt.Sprintf("03%X", sum[:19])
}
