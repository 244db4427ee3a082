-- +goose Up
-- No large table is rewritten, so this takes the same time at any size.

-- The new name shuts out a process of the first release that still has the database open.
-- Without the pragma, a host's view that needs its own functions would fail the rename.
PRAGMA writable_schema = ON;
ALTER TABLE xrn_state RENAME COLUMN last_delivery TO newest_delivery;
PRAGMA writable_schema = OFF;

ALTER TABLE xrn_state ADD COLUMN database_id TEXT    NOT NULL DEFAULT ''; -- tells this database from any other
ALTER TABLE xrn_state ADD COLUMN aged_to     INTEGER NOT NULL DEFAULT 0;  -- the time by which rows are pruned
ALTER TABLE xrn_state ADD COLUMN old_gaps    INTEGER NOT NULL DEFAULT 0;  -- older undelivered events have yet to be noted as gaps
ALTER TABLE xrn_state ADD COLUMN old_tags    INTEGER NOT NULL DEFAULT 0;  -- events up to here have yet to be indexed by tag
UPDATE xrn_state SET database_id = lower(hex(randomblob(16))), aged_to = CAST(unixepoch('subsec') * 1000 AS INTEGER),
    old_gaps = newest_delivery > 0, old_tags = last_event;

ALTER TABLE xrn_source ADD COLUMN verified       TEXT    NOT NULL DEFAULT ''; -- how the checkpoint's ledger was checked
ALTER TABLE xrn_source ADD COLUMN first_ledger   INTEGER NOT NULL DEFAULT 0;  -- where reading began
ALTER TABLE xrn_source ADD COLUMN highest_ledger INTEGER NOT NULL DEFAULT 0;  -- the further of read_ledger and the checkpoint
ALTER TABLE xrn_source ADD COLUMN read_ledger    INTEGER NOT NULL DEFAULT 0;  -- the furthest that has been read
ALTER TABLE xrn_source ADD COLUMN stuck_since    INTEGER NOT NULL DEFAULT 0;
UPDATE xrn_source SET highest_ledger = ledger_index, read_ledger = ledger_index;

ALTER TABLE xrn_names ADD COLUMN subscriptions INTEGER NOT NULL DEFAULT 0; -- a tenant's, that are not deleted
UPDATE xrn_names SET subscriptions = (SELECT count(*) FROM xrn_subscriptions WHERE tenant = xrn_names.id AND deleted = 0) WHERE kind = 'tenant';

ALTER TABLE xrn_types ADD COLUMN by_family INTEGER NOT NULL DEFAULT 0;

-- The topic now carries a host's own events and alerts. Older messages may be ledgers.
ALTER TABLE xrn_queue ADD COLUMN maybe_ledger INTEGER NOT NULL DEFAULT 1;

ALTER TABLE xrn_subscriptions ADD COLUMN managed_by     TEXT    NOT NULL DEFAULT '';
ALTER TABLE xrn_subscriptions ADD COLUMN away_since     INTEGER NOT NULL DEFAULT 0; -- its declaration is missing
ALTER TABLE xrn_subscriptions ADD COLUMN held_until     INTEGER NOT NULL DEFAULT 0; -- its endpoint asked for a pause
ALTER TABLE xrn_subscriptions ADD COLUMN from_ledger    INTEGER NOT NULL DEFAULT 0; -- the first that its watermark speaks of
ALTER TABLE xrn_subscriptions ADD COLUMN waived_through INTEGER NOT NULL DEFAULT 0;
UPDATE xrn_subscriptions SET from_ledger = (SELECT ledger_index + 1 FROM xrn_source);
UPDATE xrn_subscriptions SET managed_by = 'custody'
    WHERE name = 'custody' AND declared = 0 AND disabled_reason NOT LIKE 'no longer declared%' AND target IN (SELECT id FROM xrn_targets WHERE format = 'custody');
CREATE UNIQUE INDEX xrn_subscriptions_manager ON xrn_subscriptions (tenant, managed_by) WHERE managed_by <> '' AND deleted = 0;

-- What routing changes of a subscription, apart from the row that outcomes lock.
ALTER TABLE xrn_stamps ADD COLUMN legacy_from   INTEGER NOT NULL DEFAULT 0; -- between these, ledger events had times of routing
ALTER TABLE xrn_stamps ADD COLUMN legacy_to     INTEGER NOT NULL DEFAULT 0;
ALTER TABLE xrn_stamps ADD COLUMN filter_errors INTEGER NOT NULL DEFAULT 0;
ALTER TABLE xrn_stamps ADD COLUMN filter_error  TEXT    NOT NULL DEFAULT ''; -- the last
UPDATE xrn_stamps SET legacy_to = stamp, legacy_from = COALESCE((SELECT created_at FROM xrn_subscriptions WHERE seq = subscription), 0);

ALTER TABLE xrn_deliveries ADD COLUMN ledger INTEGER NOT NULL DEFAULT 0; -- if it was routed live, in the order of the ledgers

ALTER TABLE xrn_tallies ADD COLUMN types INTEGER NOT NULL DEFAULT -1; -- a bit for each type's id, modulo 63

ALTER TABLE xrn_quarantine ADD COLUMN confined INTEGER NOT NULL DEFAULT 0; -- xrn_gaps says which subscriptions it holds back
CREATE INDEX xrn_quarantine_open ON xrn_quarantine (ledger_index) WHERE confined = 0;

ALTER TABLE xrn_replays ADD COLUMN verified TEXT NOT NULL DEFAULT '';

-- The source's events that matched nothing, compressed together.
CREATE TABLE xrn_packs (
    first_seq INTEGER PRIMARY KEY,
    last_seq  INTEGER NOT NULL,
    body      BLOB    NOT NULL
);

-- What holds a subscription's watermark back: an event, or with an empty key a range of ledgers.
CREATE TABLE xrn_gaps (
    subscription INTEGER NOT NULL,
    ledger       INTEGER NOT NULL,
    id_key       BLOB    NOT NULL,
    last_ledger  INTEGER NOT NULL,
    reason       TEXT    NOT NULL,
    ref          TEXT    NOT NULL, -- the delivery, if there is one
    stored_at    INTEGER NOT NULL,
    PRIMARY KEY (subscription, ledger, id_key)
) WITHOUT ROWID;
CREATE INDEX xrn_gaps_ranges ON xrn_gaps (ledger) WHERE length(id_key) = 0;

-- Which ledgers the event log has whole, so that it can stand in for a server.
CREATE TABLE xrn_spans (
    stored_at    INTEGER NOT NULL,
    first_ledger INTEGER NOT NULL,
    last_ledger  INTEGER NOT NULL,
    revision     INTEGER NOT NULL,
    unmatched    INTEGER NOT NULL, -- events that matched nothing were kept too
    PRIMARY KEY (stored_at, first_ledger)
) WITHOUT ROWID;
CREATE INDEX xrn_spans_last ON xrn_spans (last_ledger);

-- The source's own memory.
CREATE TABLE xrn_notes (
    name TEXT PRIMARY KEY,
    note BLOB NOT NULL
);

CREATE TABLE xrn_proofs (
    event  INTEGER PRIMARY KEY,
    pieces BLOB NOT NULL, -- their hashes, in order
    reason TEXT NOT NULL  -- why there are none
);
CREATE TABLE xrn_pieces (
    hash BLOB PRIMARY KEY,
    uses INTEGER NOT NULL,
    body BLOB    NOT NULL
);

-- Alerts that have yet to be sent, and when each tenant was last sent each type.
CREATE TABLE xrn_alerts (
    seq       INTEGER PRIMARY KEY,
    tenant    TEXT    NOT NULL,
    type      TEXT    NOT NULL,
    count     INTEGER NOT NULL,
    raised_at INTEGER NOT NULL,
    detail    TEXT    NOT NULL
);
CREATE TABLE xrn_alerted (
    tenant  TEXT    NOT NULL,
    type    TEXT    NOT NULL,
    told_at INTEGER NOT NULL,
    PRIMARY KEY (tenant, type)
);

CREATE TABLE xrn_sessions (
    hash       BLOB PRIMARY KEY,
    key_id     TEXT    NOT NULL,
    expires_at INTEGER NOT NULL
);
CREATE INDEX xrn_sessions_expiry ON xrn_sessions (expires_at);
