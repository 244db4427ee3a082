package sqlstore

import (
	"database/sql"
	"time"
)

// Subscription is a subscription's row. What only the pipeline understands is
// in Settings, Secrets and Accounts.
type Subscription struct {
	Seq      int64
	ID, Name string
	Tenant   string
	TenantID int64
	// Revision rises with every change to the row, and with every change to its
	// deliveries that is not the outcome of an attempt. RuleRevision is the last
	// one that changed what it matches.
	Revision, RuleRevision int64
	Target                 Target

	Declared, Active, Deleted bool
	DisabledReason            string
	Settings                  string
	Secrets                   []byte
	// Accounts is nil where a query says that it leaves them out.
	Accounts             []byte
	CreatedAt, UpdatedAt time.Time

	FailedAttempts int
	Backlog        int64
}

// Target is a URL and format that a subscription has had.
type Target struct {
	ID          int64
	URL, Format string
}

// selectSubscription's first parameter is a rule revision: accounts are read
// only for rows whose rule is newer.
const selectSubscription = `SELECT s.seq, s.id, s.name, n.name, s.tenant, s.revision, s.rule_revision, g.id, g.url, g.format,
		s.declared, s.active, s.deleted, s.disabled_reason, s.settings, s.secrets,
		(SELECT list FROM xrn_accounts WHERE subscription = s.seq AND s.rule_revision > ?),
		s.created_at, s.updated_at, s.failed_attempts,
		COALESCE((SELECT total - delivered - failed FROM xrn_tallies WHERE owner = s.seq AND span = 0 AND start = 0), 0)
	FROM xrn_subscriptions s JOIN xrn_names n ON n.id = s.tenant JOIN xrn_targets g ON g.id = s.target `

func scanSubscription(rows *sql.Rows, s *Subscription) error {
	return rows.Scan(&s.Seq, &s.ID, &s.Name, &s.Tenant, &s.TenantID, &s.Revision, &s.RuleRevision, &s.Target.ID, &s.Target.URL, &s.Target.Format,
		&s.Declared, &s.Active, &s.Deleted, &s.DisabledReason, &s.Settings, &s.Secrets, &s.Accounts,
		moment{&s.CreatedAt}, moment{&s.UpdatedAt}, &s.FailedAttempts, &s.Backlog)
}

// Subscription finds a subscription, deleted or not, or returns ErrNoRow.
func (t *Tx) Subscription(id string) (Subscription, error) {
	return one(t, scanSubscription, selectSubscription+"WHERE s.id = ?", 0, id)
}

// SubscriptionRef is [Tx.Subscription] without the accounts.
func (t *Tx) SubscriptionRef(id string) (Subscription, error) {
	return one(t, scanSubscription, selectSubscription+"WHERE s.id = ?", noRules, id)
}

const noRules = int64(1) << 62

// SubscriptionsChanged returns the subscriptions changed since a revision, and
// the revision that they bring a copy up to. Accounts are left out unless the
// rule has changed too.
func (t *Tx) SubscriptionsChanged(since int64) (changed []Subscription, revision int64, err error) {
	if revision, err = one(t, column[int64], "SELECT revision FROM xrn_state WHERE id = 1"); err != nil {
		return nil, 0, err
	}
	if changed, err = all(t, scanSubscription, selectSubscription+"WHERE s.revision > ? ORDER BY s.revision", since, since); err != nil {
		return nil, 0, err
	}
	if len(changed) > 0 {
		revision = max(revision, changed[len(changed)-1].Revision)
	}
	return changed, revision, nil
}

// LockSubscriptions takes the state row and then every subscription, for a
// transaction that changes several in an order of its own.
func (t *Tx) LockSubscriptions() error {
	_, err := t.Lock()
	if err == nil && t.db.postgres {
		_, err = t.exec("SELECT seq FROM xrn_subscriptions ORDER BY seq {lock}")
	}
	return err
}

// SubscriptionQuery selects a tenant's subscriptions.
type SubscriptionQuery struct {
	Tenant, Name string
	Troubled     bool
	Before       int64
	Limit        int
}

// Subscriptions lists subscriptions, newest first.
func (t *Tx) Subscriptions(q SubscriptionQuery) ([]Subscription, error) {
	tenant, err := t.lookup(tenantName(q.Tenant))
	if err != nil {
		return nil, err
	}
	return all(t, scanSubscription, selectSubscription+`WHERE s.tenant = ? AND s.seq < ? AND s.deleted = 0 AND ? IN ('', s.name)
		AND (? = 0 OR s.failed_attempts > 0 OR s.disabled_reason <> '') ORDER BY s.seq DESC LIMIT ?`,
		0, tenant, q.Before, q.Name, q.Troubled, q.Limit)
}

// DeclaredSubscriptions lists the declared subscriptions, without accounts.
func (t *Tx) DeclaredSubscriptions() ([]Subscription, error) {
	return all(t, scanSubscription, selectSubscription+"WHERE s.declared = 1 AND s.deleted = 0", noRules)
}

// SaveSubscription inserts a subscription whose Seq is 0, or else updates it.
// Accounts that are not nil mean that the rule has changed; a Target whose ID
// is 0 is a new one. It fills in what it assigns.
func (t *Tx) SaveSubscription(s *Subscription) (err error) {
	if s.Revision, err = t.nextRevision(); err != nil {
		return err
	}
	if s.TenantID, err = t.intern(tenantName(s.Tenant)); err != nil {
		return err
	}
	s.UpdatedAt = time.UnixMilli(t.now()).UTC()
	if s.Seq == 0 {
		s.CreatedAt = s.UpdatedAt
		if s.Seq, err = one(t, column[int64], "SELECT COALESCE(MAX(seq), 0) + 1 FROM xrn_subscriptions"); err != nil {
			return err
		}
	}
	if s.Target.ID == 0 {
		s.Target.ID = s.Revision
		if _, err := t.exec("INSERT INTO xrn_targets (id, url, format) VALUES (?, ?, ?)", s.Target.ID, s.Target.URL, s.Target.Format); err != nil {
			return err
		}
	}
	if s.Accounts != nil {
		s.RuleRevision = s.Revision
		_, err := t.exec(`INSERT INTO xrn_accounts (subscription, list) VALUES (?, ?)
			ON CONFLICT (subscription) DO UPDATE SET list = excluded.list`, s.Seq, s.Accounts)
		if err != nil {
			return err
		}
	}
	// A new target, or being switched on again, is a fresh start for the streaks.
	const freshStart = "xrn_subscriptions.target <> excluded.target OR xrn_subscriptions.active < excluded.active"
	s.FailedAttempts, err = one(t, column[int], `INSERT INTO xrn_subscriptions (seq, id, tenant, name, revision, rule_revision, target,
			declared, active, deleted, disabled_reason, settings, secrets, created_at, updated_at)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
		ON CONFLICT (seq) DO UPDATE SET name = excluded.name, revision = excluded.revision, rule_revision = excluded.rule_revision,
			target = excluded.target, declared = excluded.declared, active = excluded.active, deleted = excluded.deleted,
			disabled_reason = excluded.disabled_reason, settings = excluded.settings, secrets = excluded.secrets, updated_at = excluded.updated_at,
			failed_attempts = CASE WHEN `+freshStart+` THEN 0 ELSE xrn_subscriptions.failed_attempts END,
			failed_deliveries = CASE WHEN `+freshStart+` THEN 0 ELSE xrn_subscriptions.failed_deliveries END
		RETURNING failed_attempts`,
		s.Seq, s.ID, s.TenantID, s.Name, s.Revision, s.RuleRevision, s.Target.ID,
		s.Declared, s.Active, s.Deleted, s.DisabledReason, s.Settings, blob(s.Secrets), millis(s.CreatedAt), millis(s.UpdatedAt))
	return err
}

// touch announces that a subscription's deliveries are about to be changed from
// outside its lane, and keeps outcomes off them until the transaction ends.
func (t *Tx) touch(subscription int64) error {
	revision, err := t.nextRevision()
	if err == nil {
		_, err = t.exec("UPDATE xrn_subscriptions SET revision = ? WHERE seq = ?", revision, subscription)
	}
	return err
}

// DisableIfDead switches a subscription off if at least limit of its deliveries
// have failed in a row, and reports whether it did.
func (t *Tx) DisableIfDead(subscription int64, limit int, reason string) (bool, error) {
	if err := t.touch(subscription); err != nil {
		return false, err
	}
	n, err := t.exec(`UPDATE xrn_subscriptions SET active = 0, disabled_reason = ?, updated_at = ?
		WHERE seq = ? AND active = 1 AND declared = 0 AND failed_deliveries >= ?`, reason, t.now(), subscription, limit)
	return n > 0, err
}

// RewriteSecrets replaces every subscription's secrets by what fn makes of them,
// and returns how many it changed. A nil result leaves them alone.
func (t *Tx) RewriteSecrets(fn func(id string, secrets []byte) []byte) (changed int, _ error) {
	subscriptions, err := all(t, scanSubscription, selectSubscription+"WHERE s.deleted = 0 ORDER BY s.seq", noRules)
	if err != nil {
		return 0, err
	}
	for _, s := range subscriptions {
		if secrets := fn(s.ID, s.Secrets); secrets != nil {
			if _, err := t.exec("UPDATE xrn_subscriptions SET secrets = ? WHERE seq = ?", secrets, s.Seq); err != nil {
				return 0, err
			}
			changed++
		}
	}
	return changed, nil
}
