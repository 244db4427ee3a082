-- +goose Up
-- Times are Unix milliseconds. The ids of events and deliveries hold the time
-- at which they were stored, in their upper bits, and rise in commit order.

-- One row. Whoever changes a subscription, or adds to the event log or the
-- deliveries, takes it first.
CREATE TABLE xrn_state (
    id            INTEGER PRIMARY KEY CHECK (id = 1),
    revision      INTEGER NOT NULL DEFAULT 0,
    last_event    INTEGER NOT NULL DEFAULT 0,
    last_delivery INTEGER NOT NULL DEFAULT 0,
    swept_event   INTEGER NOT NULL DEFAULT 0, -- unmatched events up to here are pruned
    key_check     BLOB                        -- set once secrets are encrypted
);
INSERT INTO xrn_state (id) VALUES (1);

-- One row: the checkpoint, and the node that reads the source.
CREATE TABLE xrn_source (
    id           INTEGER PRIMARY KEY CHECK (id = 1),
    network      TEXT    NOT NULL DEFAULT '',
    ledger_index INTEGER NOT NULL DEFAULT 0,
    hash         TEXT    NOT NULL DEFAULT '',
    closed_at    INTEGER NOT NULL DEFAULT 0,
    moves        INTEGER NOT NULL DEFAULT 0, -- times that an operator moved the checkpoint
    node         TEXT    NOT NULL DEFAULT '',
    state        TEXT    NOT NULL DEFAULT '',
    server       TEXT    NOT NULL DEFAULT '',
    error        TEXT    NOT NULL DEFAULT ''
);
INSERT INTO xrn_source (id) VALUES (1);

-- Tenants and event types, so that rows and indexes can hold small numbers.
CREATE TABLE xrn_names (
    id   INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    UNIQUE (kind, name)
);

-- Every event type that a node has known, so that all expand wildcards alike.
CREATE TABLE xrn_types (
    name       TEXT    PRIMARY KEY,
    published  INTEGER NOT NULL,
    named_only INTEGER NOT NULL
);

-- The topic between the classify and route handlers.
CREATE TABLE xrn_queue (
    id        INTEGER PRIMARY KEY,
    size      INTEGER NOT NULL,
    stored_at INTEGER NOT NULL,
    payload   BLOB    NOT NULL
);

CREATE TABLE xrn_subscriptions (
    seq               INTEGER PRIMARY KEY,
    id                TEXT    NOT NULL UNIQUE,
    tenant            INTEGER NOT NULL,
    name              TEXT    NOT NULL,
    revision          INTEGER NOT NULL,
    rule_revision     INTEGER NOT NULL,
    target            INTEGER NOT NULL,
    declared          INTEGER NOT NULL,
    active            INTEGER NOT NULL,
    deleted           INTEGER NOT NULL,
    disabled_reason   TEXT    NOT NULL,
    settings          TEXT    NOT NULL,
    secrets           BLOB    NOT NULL,
    created_at        INTEGER NOT NULL,
    updated_at        INTEGER NOT NULL,
    node              TEXT    NOT NULL DEFAULT '', -- holds the lease on its deliveries
    failed_attempts   INTEGER NOT NULL DEFAULT 0,  -- in a row
    failed_deliveries INTEGER NOT NULL DEFAULT 0   -- in a row
);
CREATE INDEX xrn_subscriptions_revision ON xrn_subscriptions (revision);
CREATE INDEX xrn_subscriptions_tenant ON xrn_subscriptions (tenant, seq);
CREATE UNIQUE INDEX xrn_subscriptions_name ON xrn_subscriptions (tenant, name) WHERE name <> '' AND deleted = 0;

-- Apart from the subscription, whose row is rewritten often: a list can be megabytes.
CREATE TABLE xrn_accounts (
    subscription INTEGER PRIMARY KEY,
    list         BLOB NOT NULL
);

-- Every URL and format that a subscription has had, for the attempts that used them.
CREATE TABLE xrn_targets (
    id     INTEGER PRIMARY KEY,
    url    TEXT NOT NULL,
    format TEXT NOT NULL
);

-- The last routing time given to each subscription.
CREATE TABLE xrn_stamps (
    subscription INTEGER PRIMARY KEY,
    stamp        INTEGER NOT NULL
);

CREATE TABLE xrn_events (
    seq       INTEGER PRIMARY KEY,
    publisher INTEGER NOT NULL, -- a tenant, or 0 for the source
    type      INTEGER NOT NULL,
    matched   INTEGER NOT NULL,
    id_key    BLOB    NOT NULL, -- a hash of the id, which is in the body
    audience  TEXT    NOT NULL, -- the tenants that see it; 0 is all of them, while it is recent
    body      BLOB    NOT NULL
);
CREATE UNIQUE INDEX xrn_events_id ON xrn_events (publisher, id_key);

-- The index of the event log: by audience and type, by account, and by record.
CREATE TABLE xrn_event_terms (
    term  INTEGER NOT NULL,
    at    INTEGER NOT NULL,
    block INTEGER NOT NULL, -- an event's seq divided by 64
    bits  INTEGER NOT NULL, -- which events of the block have the term
    PRIMARY KEY (term, at, block)
) WITHOUT ROWID;

-- Rows on their way into that index.
CREATE TABLE xrn_unindexed (
    last_event INTEGER PRIMARY KEY,
    postings   BLOB NOT NULL
);

-- Turns a range of ledgers into a range of times.
CREATE TABLE xrn_ledgers (
    ledger_index INTEGER PRIMARY KEY,
    first_at     INTEGER NOT NULL,
    last_at      INTEGER NOT NULL,
    events       INTEGER NOT NULL
);

-- The ids that tenants have published.
CREATE TABLE xrn_published (
    tenant    TEXT    NOT NULL,
    id_key    BLOB    NOT NULL,
    stored_at INTEGER NOT NULL,
    PRIMARY KEY (tenant, id_key)
) WITHOUT ROWID;
CREATE INDEX xrn_published_age ON xrn_published (stored_at);

CREATE TABLE xrn_deliveries (
    id           INTEGER PRIMARY KEY,
    subscription INTEGER NOT NULL,
    tenant       INTEGER NOT NULL,
    event        INTEGER NOT NULL,
    type         INTEGER NOT NULL,
    stamp        INTEGER NOT NULL,
    updated_at   INTEGER NOT NULL,
    status       INTEGER NOT NULL DEFAULT 0, -- 0 pending, 1 delivered, 2 retrying, 3 failed
    attempts     INTEGER NOT NULL DEFAULT 0,
    failures     INTEGER NOT NULL DEFAULT 0, -- within the present schedule
    due_at       INTEGER NOT NULL DEFAULT 0, -- while retrying
    abandoned    INTEGER NOT NULL DEFAULT 0  -- failed because its subscription was deleted
);
CREATE INDEX xrn_deliveries_subscription ON xrn_deliveries (subscription, status, id, type);
CREATE INDEX xrn_deliveries_tenant ON xrn_deliveries (tenant, status, type);
CREATE INDEX xrn_deliveries_event ON xrn_deliveries (event);
CREATE INDEX xrn_deliveries_due ON xrn_deliveries (subscription, due_at) WHERE status = 2;

CREATE TABLE xrn_attempts (
    delivery    INTEGER NOT NULL,
    number      INTEGER NOT NULL,
    target      INTEGER NOT NULL,
    started_at  INTEGER NOT NULL,
    duration_ms INTEGER NOT NULL,
    status      INTEGER NOT NULL,
    error       TEXT    NOT NULL, -- empty for a success
    answer      BLOB    NOT NULL,
    PRIMARY KEY (delivery, number)
) WITHOUT ROWID;

-- Counts of deliveries by when they were created, kept in step with their rows.
CREATE TABLE xrn_tallies (
    owner      INTEGER NOT NULL, -- a subscription, or a tenant negated
    span       INTEGER NOT NULL, -- a minute, an hour, or 0 for all time
    start      INTEGER NOT NULL,
    total      INTEGER NOT NULL,
    delivered  INTEGER NOT NULL,
    failed     INTEGER NOT NULL,
    latency_ms INTEGER NOT NULL,
    PRIMARY KEY (owner, span, start)
) WITHOUT ROWID;

CREATE TABLE xrn_replays (
    seq          INTEGER PRIMARY KEY,
    id           TEXT    NOT NULL UNIQUE,
    tenant       INTEGER NOT NULL,
    subscription INTEGER NOT NULL,
    request      TEXT    NOT NULL,
    status       TEXT    NOT NULL,
    steps        INTEGER NOT NULL DEFAULT 0,
    cursor_major INTEGER NOT NULL DEFAULT 0,
    cursor_minor INTEGER NOT NULL DEFAULT 0,
    total        INTEGER NOT NULL,
    processed    INTEGER NOT NULL DEFAULT 0,
    failed       INTEGER NOT NULL DEFAULT 0,
    error        TEXT    NOT NULL DEFAULT '',
    created_at   INTEGER NOT NULL,
    ended_at     INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX xrn_replays_open ON xrn_replays (ended_at, seq);
CREATE INDEX xrn_replays_tenant ON xrn_replays (tenant, seq);

CREATE TABLE xrn_quarantine (
    seq          INTEGER PRIMARY KEY,
    record_id    TEXT    NOT NULL,
    ledger_index INTEGER NOT NULL,
    happened_at  INTEGER NOT NULL,
    network      TEXT    NOT NULL,
    cause        TEXT    NOT NULL,
    sent         TEXT    NOT NULL, -- ids of the record's events that did go out
    stored_at    INTEGER NOT NULL,
    data         BLOB    NOT NULL,
    UNIQUE (ledger_index, record_id)
);

CREATE TABLE xrn_keys (
    seq        INTEGER PRIMARY KEY,
    id         TEXT    NOT NULL UNIQUE,
    hash       BLOB    NOT NULL UNIQUE,
    prefix     TEXT    NOT NULL,
    tenant     TEXT    NOT NULL,
    name       TEXT    NOT NULL,
    scopes     TEXT    NOT NULL,
    created_at INTEGER NOT NULL,
    expires_at INTEGER NOT NULL,
    revoked_at INTEGER NOT NULL DEFAULT 0
);
