package main

import (
	"context"
	"database/sql"
	"log"
	"slices"
	"strings"

	"github.com/cockroachdb/apd/v3"

	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

const schema = `
CREATE TABLE IF NOT EXISTS deposits (event_id TEXT PRIMARY KEY, tag INTEGER, asset TEXT NOT NULL, amount TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS balances (tag INTEGER, asset TEXT, amount TEXT NOT NULL, PRIMARY KEY (tag, asset))`

// books is the exchange's ledger of what it owes each customer.
type books struct {
	db                       *sql.DB
	wallet, currency, issuer string
}

// credit may be called twice for one event, after a crash. The deposit's row and
// the balance are written in one transaction, so only the first call counts.
func (b *books) credit(ctx context.Context, e pipeline.Event) error {
	var payment xrplevents.IssuedPayment // an XRP payment fills its Payment part
	if err := e.Decode(&payment); err != nil {
		return err
	}
	if payment.Amount == "0" || strings.HasPrefix(payment.Amount, "-") { // mainnet has recorded a delivery of -1 drop
		return nil
	}
	asset := "drops"
	if e.Type != xrplevents.TypePaymentXRP {
		// Anyone can issue a token named USD: only the issuer says what it is worth.
		if payment.Currency == nil || *payment.Currency != b.currency || !slices.Equal(payment.Issuers, []string{b.issuer}) {
			log.Printf("ignored %s: not a token that we take", e.ID)
			return nil
		}
		asset = b.currency
	}

	tx, err := b.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // does nothing after a commit
	// Amount is what arrived, even where a partial payment stated more.
	result, err := tx.ExecContext(ctx, "INSERT INTO deposits VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING", e.ID, payment.DestinationTag, asset, payment.Amount)
	if err != nil {
		return err
	}
	if fresh, err := result.RowsAffected(); err != nil || fresh == 0 {
		return err
	}
	// One without a tag stays in deposits, for support to assign.
	if payment.DestinationTag != nil {
		if err := addToBalance(ctx, tx, *payment.DestinationTag, asset, payment.Amount); err != nil {
			return err
		}
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	log.Printf("recorded %s %s from %s", payment.Amount, asset, e.ID)
	return nil
}

func addToBalance(ctx context.Context, tx *sql.Tx, tag uint32, asset, amount string) error {
	deposit, _, err := apd.NewFromString(amount)
	if err != nil {
		return err
	}
	var balance apd.Decimal // no float touches money
	err = tx.QueryRowContext(ctx, "SELECT COALESCE((SELECT amount FROM balances WHERE tag = ? AND asset = ?), '0')", tag, asset).Scan(&balance)
	if err != nil {
		return err
	}
	if _, err := apd.BaseContext.Add(&balance, &balance, deposit); err != nil {
		return err
	}
	_, err = tx.ExecContext(ctx, "INSERT OR REPLACE INTO balances VALUES (?, ?, ?)", tag, asset, balance.Text('f'))
	return err
}
