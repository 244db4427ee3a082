package xrpltest

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// Payment scripts one Payment transaction. Its accounts and trust lines need no
// setting up: each starts with 100 million XRP and a billion of any token.
type Payment struct {
	// From and To are classic addresses, such as those from [Address].
	From, To string
	// Amount is drops of XRP, or a decimal when there is a Currency.
	Amount string
	// Currency and Issuer name a token. Both are empty for XRP.
	Currency, Issuer string
	// Delivered makes this a partial payment: it states Amount, and only this
	// much arrives.
	Delivered      string
	DestinationTag *uint32
	// Memo is the memo's data. It may hold any bytes.
	Memo string
	// Fail gives the payment a tec result: it costs the fee and moves nothing.
	// So does an amount that the sender cannot afford.
	Fail bool
}

// Pay puts a payment into the next ledger, and returns its transaction hash.
func (g *Generator) Pay(p Payment) (hash string, err error) {
	if err := p.check(); err != nil {
		return "", fmt.Errorf("script a payment: %w", err)
	}
	tx := g.economy.Pay(economy.Payment(p))
	g.open.transactions = append(g.open.transactions, tx)
	return tx.Hash, nil
}

var (
	dropsForm = regexp.MustCompile(`^[1-9]\d{0,17}$`)
	valueForm = regexp.MustCompile(`^([1-9]\d{0,95}(\.\d{1,96})?|0\.0{0,80}[1-9]\d{0,15})$`)
)

func (p Payment) check() error {
	if (p.Currency == "") != (p.Issuer == "") {
		return errors.New("a token needs both Currency and Issuer, and XRP neither")
	}
	addresses := [][2]string{{"From", p.From}, {"To", p.To}}
	form, unit := dropsForm, "a positive whole number of drops"
	if p.Currency != "" {
		addresses = append(addresses, [2]string{"Issuer", p.Issuer})
		form, unit = valueForm, "a positive plain decimal"
	}
	for _, field := range addresses {
		if _, err := ledger.AccountID(field[1]); err != nil {
			return fmt.Errorf("%s: %w", field[0], err)
		}
	}
	if !form.MatchString(p.Amount) {
		return fmt.Errorf("the Amount %q is not %s", p.Amount, unit)
	}
	if p.Delivered != "" && !form.MatchString(p.Delivered) {
		return fmt.Errorf("the Delivered %q is not %s", p.Delivered, unit)
	}
	return nil
}
