package sqlstore

import (
	"database/sql"
	"encoding/json"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// selectSubscription's first parameter is a rule revision: accounts are read
// only for rows whose rule is newer.
const selectSubscription = `SELECT s.seq, s.id, s.name, s.managed_by, n.name, s.tenant, s.revision, s.rule_revision, g.id, g.url, g.format,
		s.declared, s.active, s.deleted, s.disabled_reason, s.away_since, s.held_until, s.settings, s.secrets,
		(SELECT list FROM xrn_accounts WHERE subscription = s.seq AND s.rule_revision > ?),
		s.created_at, s.updated_at, s.failed_attempts,
		COALESCE((SELECT total - delivered - failed FROM xrn_tallies WHERE owner = s.seq AND span = 0 AND start = 0), 0),
		COALESCE(f.filter_errors, 0), COALESCE(f.filter_error, '')
	FROM xrn_subscriptions s JOIN xrn_names n ON n.id = s.tenant JOIN xrn_targets g ON g.id = s.target
	LEFT JOIN xrn_stamps f ON f.subscription = s.seq `

func scanSubscription(rows *sql.Rows, s *model.Subscription) error {
	var settings []byte
	err := rows.Scan(&s.Seq, &s.ID, &s.Name, &s.ManagedBy, &s.Tenant, &s.TenantID, &s.Revision, &s.RuleRevision, &s.Target.ID, &s.Target.URL, &s.Target.Format,
		&s.Declared, &s.Active, &s.Deleted, &s.DisabledReason, moment{&s.AwaySince}, moment{&s.HeldUntil}, &settings, &s.Secrets, &s.Accounts,
		moment{&s.CreatedAt}, moment{&s.UpdatedAt}, &s.FailedAttempts, &s.Backlog, &s.FilterErrors, &s.LastFilterError)
	s.Settings, s.Damage = model.DecodeSettings(settings)
	return err
}

// Subscriptions lists subscriptions, newest first.
func (t *Tx) Subscriptions(q model.SubscriptionQuery) ([]model.Subscription, error) {
	tenant, err := t.lookup(tenantName(q.Tenant))
	if err != nil {
		return nil, err
	}
	// Each of the first two has a partial index.
	where, args := "WHERE s.tenant = ? AND s.deleted = 0", []any{0, tenant}
	if q.Name != "" {
		where, args = where+" AND s.name <> '' AND s.name = ?", append(args, q.Name)
	}
	if q.ManagedBy != "" {
		where, args = where+" AND s.managed_by <> '' AND s.managed_by = ?", append(args, q.ManagedBy)
	}
	if q.Troubled {
		where += " AND (s.failed_attempts > 0 OR s.disabled_reason <> '')"
	}
	return all(t, scanSubscription, selectSubscription+where+" AND s.seq < ? ORDER BY s.seq DESC LIMIT ?", append(args, q.Before, q.Limit)...)
}

// CountSubscriptions counts a tenant's, but for the deleted.
func (t *Tx) CountSubscriptions(tenant string) (int, error) {
	return one(t, column[int], "SELECT COALESCE((SELECT subscriptions FROM xrn_names WHERE kind = 'tenant' AND name = ?), 0)", tenant)
}

// DeclaredSubscriptions lists, without accounts, those that are declared or away.
func (t *Tx) DeclaredSubscriptions() ([]model.Subscription, error) {
	return all(t, scanSubscription, selectSubscription+"WHERE (s.declared = 1 OR s.away_since > 0) AND s.deleted = 0", noRules)
}

// Subscription finds a subscription, deleted or not, or returns ErrNoRow.
func (t *Tx) Subscription(id string) (model.Subscription, error) {
	return one(t, scanSubscription, selectSubscription+"WHERE s.id = ?", 0, id)
}

// SubscriptionRef is [Tx.Subscription] without the accounts.
func (t *Tx) SubscriptionRef(id string) (model.Subscription, error) {
	return one(t, scanSubscription, selectSubscription+"WHERE s.id = ?", noRules, id)
}

const noRules = int64(1) << 62

// SubscriptionsChanged returns the subscriptions changed since a revision, and
// the revision that they bring a copy up to. Accounts are left out unless the
// rule has changed too.
func (t *Tx) SubscriptionsChanged(since int64) (changed []model.Subscription, revision int64, err error) {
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

// SaveSubscription inserts a subscription whose Seq is 0, or else updates it.
// Accounts that are not nil mean that the rule has changed; a Target whose ID
// is 0 is a new one. It fills in what it assigns.
func (t *Tx) SaveSubscription(s *model.Subscription) (err error) {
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
	if err := t.countIn(s); err != nil {
		return err
	}
	settings, err := json.Marshal(s.Settings)
	if err != nil {
		return err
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
			declared, active, deleted, disabled_reason, settings, secrets, created_at, updated_at, managed_by, away_since, from_ledger)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, (SELECT highest_ledger + 1 FROM xrn_source WHERE id = 1))
		ON CONFLICT (seq) DO UPDATE SET name = excluded.name, revision = excluded.revision, rule_revision = excluded.rule_revision,
			target = excluded.target, declared = excluded.declared, active = excluded.active, deleted = excluded.deleted,
			disabled_reason = excluded.disabled_reason, settings = excluded.settings, secrets = excluded.secrets, updated_at = excluded.updated_at,
			away_since = excluded.away_since,
			from_ledger = CASE WHEN xrn_subscriptions.deleted = 1 THEN excluded.from_ledger ELSE xrn_subscriptions.from_ledger END,
			held_until = CASE WHEN xrn_subscriptions.target <> excluded.target THEN 0 ELSE xrn_subscriptions.held_until END,
			failed_attempts = CASE WHEN `+freshStart+` THEN 0 ELSE xrn_subscriptions.failed_attempts END,
			failed_deliveries = CASE WHEN `+freshStart+` THEN 0 ELSE xrn_subscriptions.failed_deliveries END
		RETURNING failed_attempts`,
		s.Seq, s.ID, s.TenantID, s.Name, s.Revision, s.RuleRevision, s.Target.ID,
		s.Declared, s.Active, s.Deleted, s.DisabledReason, string(settings), blob(s.Secrets), millis(s.CreatedAt), millis(s.UpdatedAt), s.ManagedBy, millis(s.AwaySince))
	if err == nil && s.Deleted {
		_, err = t.exec("DELETE FROM xrn_gaps WHERE subscription = ?", s.Seq)
	}
	return err
}

// countIn keeps the tenant's count in step with a row that is about to be saved.
func (t *Tx) countIn(s *model.Subscription) error {
	_, err := t.exec("UPDATE xrn_names SET subscriptions = subscriptions + ? - (SELECT count(*) FROM xrn_subscriptions WHERE seq = ? AND deleted = 0) WHERE id = ?",
		!s.Deleted, s.Seq, s.TenantID)
	return err
}

// touch announces that a subscription's deliveries are about to be changed from
// outside its lane, and keeps outcomes off them until the transaction ends. It
// ends any pause that the endpoint asked for, since its owner knows better.
func (t *Tx) touch(subscription int64) error {
	revision, err := t.nextRevision()
	if err == nil {
		_, err = t.exec("UPDATE xrn_subscriptions SET revision = ?, held_until = 0 WHERE seq = ?", revision, subscription)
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
func (t *Tx) RewriteSecrets(fn func(id string, secrets []byte) ([]byte, error)) (changed int, _ error) {
	subscriptions, err := all(t, scanSubscription, selectSubscription+"WHERE s.deleted = 0 ORDER BY s.seq", noRules)
	if err != nil {
		return 0, err
	}
	for _, s := range subscriptions {
		secrets, err := fn(s.ID, s.Secrets)
		if err == nil && secrets != nil {
			_, err = t.exec("UPDATE xrn_subscriptions SET secrets = ? WHERE seq = ?", secrets, s.Seq)
			changed++
		}
		if err != nil {
			return 0, err
		}
	}
	return changed, nil
}
