package main

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/xrnotifyd/xrnotify/classifiers/deposits"
	"github.com/xrnotifyd/xrnotify/classifiers/statements"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// A customer is owed the credited deposits with their tag. Amounts are text: add
// them up as decimals, never as floats.
const schema = `
CREATE TABLE IF NOT EXISTS deposits (event_id TEXT PRIMARY KEY, tx TEXT, tag INTEGER, asset TEXT, amount TEXT, credited BOOLEAN);
CREATE TABLE IF NOT EXISTS entries (event_id TEXT PRIMARY KEY, tx TEXT, ledger INTEGER, asset TEXT, previous TEXT, delta TEXT, balance TEXT)`

// books is what the exchange owes its customers, and its wallet's statement.
type books struct {
	db                       *sql.DB
	wallet, currency, issuer string
}

// record may be called twice for one event, after a crash. The event's id is the
// row's key, so only the first call counts.
func (b *books) record(ctx context.Context, delivery pipeline.Delivery) (_ pipeline.Receipt, err error) {
	var d deposits.Deposit
	var entry statements.Entry
	if e := delivery.Event; e.Type == deposits.TypeReceived {
		if err = e.Decode(&d); err == nil {
			// One without a tag, or in a token that we do not take, is left for support.
			credited := d.DestinationTag != nil && (d.Asset == "XRP" || d.Asset == b.currency+"."+b.issuer)
			_, err = b.db.ExecContext(ctx, "INSERT OR IGNORE INTO deposits VALUES (?, ?, ?, ?, ?, ?)", e.ID, d.TxHash, d.DestinationTag, d.Asset, d.Amount, credited)
		}
	} else if err = e.Decode(&entry); err == nil {
		_, err = b.db.ExecContext(ctx, "INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?)",
			e.ID, entry.TxHash, e.LedgerIndex, entry.Asset, entry.PreviousBalance, entry.Delta, entry.Balance)
	}
	return pipeline.Receipt{}, err
}

// reconcile checks the books up to a ledger. Each entry must start from its asset's
// opening balance or one that another ended on, in whatever order they came. And a
// gain with no deposit, such as a trade's, is no customer's and needs a look.
func (b *books) reconcile(ctx context.Context, through uint64) (string, error) {
	var gaps, gains int
	err := b.db.QueryRowContext(ctx, `
		WITH closed AS (SELECT rowid AS arrival, * FROM entries WHERE ledger <= ?),
		opening AS (SELECT asset, previous, min(ledger << 32 | arrival) FROM closed GROUP BY asset),
		ends AS (SELECT asset, previous AS amount, 1 AS n FROM closed
			UNION ALL SELECT asset, balance, -1 FROM closed UNION ALL SELECT asset, previous, -1 FROM opening),
		loose AS (SELECT sum(n) AS n FROM ends GROUP BY asset, amount HAVING sum(n) > 0)
		SELECT (SELECT coalesce(sum(n), 0) FROM loose),
			(SELECT count(*) FROM closed WHERE delta != '0' AND delta NOT LIKE '-%' AND (tx, asset) NOT IN (SELECT tx, asset FROM deposits))`,
		through).Scan(&gaps, &gains)
	return fmt.Sprintf("through ledger %d: %d gaps in the statement, %d gains without a deposit", through, gaps, gains), err
}
