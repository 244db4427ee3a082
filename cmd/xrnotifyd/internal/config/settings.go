// Package config holds the daemon's settings, and reads them from a YAML file.
// A flag beats an environment variable, which beats the file.
package config

import (
	"encoding/json"
	"log/slog"
)

// Database is the settings of every command that opens the database.
type Database struct {
	Config string `name:"config" env:"XRNOTIFY_CONFIG" placeholder:"FILE" help:"YAML file with settings and declarations."`
	DB     string `name:"db" env:"XRNOTIFY_DB" default:"xrnotify.db" help:"SQLite file, or a postgres:// URL."`
}

// Settings is the flags of serve. Each is also a key of the file.
type Settings struct {
	Database `embed:""`
	Servers  `embed:""`

	LedgerFiles []string `name:"ledger-file" env:"XRNOTIFY_LEDGER_FILE" placeholder:"PATH" help:"Read this file or folder instead of a server, then keep serving; repeatable."`
	NoSource    bool     `name:"no-source" env:"XRNOTIFY_NO_SOURCE" help:"Read no ledgers: only the API and delivery."`

	Listen        Address `name:"listen" env:"XRNOTIFY_LISTEN" default:"127.0.0.1:8080" help:"Address of the API and the dashboard."`
	TLSCert       string  `name:"tls-cert" env:"XRNOTIFY_TLS_CERT" placeholder:"FILE" help:"PEM certificate chain, to serve HTTPS."`
	TLSKey        string  `name:"tls-key" env:"XRNOTIFY_TLS_KEY" placeholder:"FILE" help:"PEM key of the certificate."`
	MetricsListen Address `name:"metrics-listen" env:"XRNOTIFY_METRICS_LISTEN" placeholder:"ADDR" help:"Also serve /metrics here, without a key."`
	Pprof         bool    `name:"pprof" env:"XRNOTIFY_PPROF" help:"Serve CPU and heap profiles on --metrics-listen."`
	APIRateLimit  uint32  `name:"api-rate-limit" env:"XRNOTIFY_API_RATE_LIMIT" default:"6000" help:"Requests a minute for each key; 0 is off."`
	MaxWebhooks   uint32  `name:"max-webhooks" env:"XRNOTIFY_MAX_WEBHOOKS" default:"20000" help:"Webhooks that a tenant may have; 0 is no limit."`

	RetrySchedule       Schedule `name:"retry-schedule" env:"XRNOTIFY_RETRY_SCHEDULE" default:"1m,5m,30m,2h,8h" empty:"write none for no retries" help:"Waits between attempts, where neither the webhook nor its format sets any; none for no retries."`
	AllowPrivateTargets bool     `name:"allow-private-targets" env:"XRNOTIFY_ALLOW_PRIVATE_TARGETS" help:"Permit http URLs, and loopback and private addresses."`
	EgressProxy         string   `name:"egress-proxy" env:"XRNOTIFY_EGRESS_PROXY" placeholder:"URL" help:"Send every webhook through this proxy."`
	Catalogs            []string `name:"catalog" env:"XRNOTIFY_CATALOG" placeholder:"NAME" help:"Switch on a catalog of publishable types: contract, custody or xumm; repeatable."`
	PluginPaths         []string `name:"plugin" env:"XRNOTIFY_PLUGIN" placeholder:"NAME=PATH" help:"Run a plugin as the sink NAME; repeatable."`

	Retention          Duration `name:"retention" env:"XRNOTIFY_RETENTION" default:"30d" help:"How long finished deliveries and their events are kept."`
	UnmatchedRetention Duration `name:"unmatched-retention" env:"XRNOTIFY_UNMATCHED_RETENTION" default:"24h" help:"How long events that matched nothing are kept; 0 keeps none."`

	LogFormat LogFormat  `name:"log-format" env:"XRNOTIFY_LOG_FORMAT" default:"text" help:"text or json."`
	LogLevel  slog.Level `name:"log-level" env:"XRNOTIFY_LOG_LEVEL" default:"info" help:"debug, info, warn or error."`
}

// Declarations is what only the file can hold.
type Declarations struct {
	Webhooks   []Webhook   `name:"webhooks"`
	Sinks      []Sink      `name:"sinks"`
	Plugins    []Plugin    `name:"plugins"`
	EventTypes []EventType `name:"event_types"`
}

// Webhook has the fields of POST /v1/webhooks, a tenant, and a file whose accounts
// [Load] adds to AccountFilters.
type Webhook struct {
	Name           string            `name:"name"`
	Tenant         string            `name:"tenant"`
	URL            string            `name:"url"`
	Sink           string            `name:"sink"`
	Secret         string            `name:"secret"`
	Format         string            `name:"format"`
	Headers        map[string]string `name:"headers"`
	Description    string            `name:"description"`
	IsActive       *bool             `name:"is_active"`
	EventTypes     []string          `name:"event_types"`
	AccountFilters []string          `name:"account_filters" blank:"which would match every account: list the accounts, or write [] if you mean that"`
	AccountsFile   string            `name:"accounts_file" blank:"which would match every account: name the file, or leave the key out"`
	AccountRole    string            `name:"account_role"`
	Filter         string            `name:"filter"`
	Ordered        bool              `name:"ordered"`
	MaxInFlight    uint32            `name:"max_in_flight"`
	RateLimit      float64           `name:"rate_limit"`
	Timeout        Duration          `name:"timeout"`
	RetrySchedule  Schedule          `name:"retry_schedule"`
}

// Plugin is a sink in another process.
type Plugin struct {
	Name     string            `name:"name"`
	Path     string            `name:"path"`
	Args     []string          `name:"args"`
	Env      map[string]string `name:"env"`
	SHA256   string            `name:"sha256"`
	Settings json.RawMessage   `name:"settings"`
}

// EventType is a type that may be published.
type EventType struct {
	Name         string          `name:"name"`
	Description  string          `name:"description"`
	Schema       json.RawMessage `name:"schema"`
	Sample       json.RawMessage `name:"sample"`
	EntityType   string          `name:"entity_type"`
	EntityFields []string        `name:"entity_fields"`
}
