package xrpltest

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// Payment scripts one Payment transaction. Its accounts and trust lines need no
// setting up: each starts with 100 million XRP and a billion of any token.
type Payment struct {
	// From and To are classic addresses, such as those from [Address].
	From, To string
	// Amount is drops of XRP, or a decimal when there is a Currency. A token's
	// amounts and balances are rounded to the ledger's 16 digits.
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
	// MPTIssuanceID names an MPT in place of a Currency. Amount is then its units.
	MPTIssuanceID string
}

// Pay puts a payment into the next ledger, and returns its transaction hash.
func (g *Generator) Pay(p Payment) (hash string, err error) {
	if err := p.check(); err != nil {
		return "", fmt.Errorf("script a payment: %w", err)
	}
	if len(p.Currency) == 40 {
		p.Currency = strings.ToUpper(p.Currency)
	}
	p.MPTIssuanceID = strings.ToUpper(p.MPTIssuanceID)
	tx := g.economy.Pay(economy.Payment(p))
	g.open.transactions = append(g.open.transactions, tx)
	return tx.Hash, nil
}

var (
	dropsForm    = regexp.MustCompile(`^([1-9]\d{0,16}|10{17})$`)
	currencyForm = regexp.MustCompile(`^([A-Za-z0-9?!@#$%^&*<>(){}\[\]|]{3}|[0-9A-Fa-f]{40})$`)
	mptForm      = regexp.MustCompile(`^[0-9A-Fa-f]{48}$`)
	valueForm    = regexp.MustCompile(`^([1-9]\d{0,95}(\.\d{1,96})?|0\.0{0,80}[1-9]\d{0,15})$`)
)

func (p Payment) check() error {
	if (p.Currency == "") != (p.Issuer == "") {
		return errors.New("a token needs both Currency and Issuer, and XRP neither")
	}
	addresses := [][2]string{{"From", p.From}, {"To", p.To}}
	form, unit := dropsForm, "a positive whole number of drops, up to all that exist"
	if p.MPTIssuanceID != "" {
		if p.Currency != "" || !mptForm.MatchString(p.MPTIssuanceID) {
			return errors.New("an MPT needs an MPTIssuanceID of 48 hex digits, and no Currency")
		}
		unit = "a positive whole number of units, up to 10^17"
	}
	if p.Currency != "" {
		if !currencyForm.MatchString(p.Currency) || p.Currency == "XRP" || p.Currency == strings.Repeat("0", 40) {
			return fmt.Errorf("the Currency %q is not a token's: three characters other than XRP, or 40 hex digits", p.Currency)
		}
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
	stated, _ := new(big.Rat).SetString(p.Amount) // its form has been checked
	if delivered, ok := new(big.Rat).SetString(p.Delivered); ok && delivered.Cmp(stated) > 0 {
		return fmt.Errorf("the Delivered %s is more than the Amount %s", p.Delivered, p.Amount)
	}
	return nil
}
