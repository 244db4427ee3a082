package engine

import (
	"context"
	"fmt"

	"github.com/ThreeDotsLabs/watermill/message"
	"go.uber.org/fx"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/alert"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/delivery"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/intake"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/manage"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/membership"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/replay"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/routing"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/upkeep"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/vault"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/watch"
)

// Parts provides the [Duties] to an application that provides [*Checked].
var Parts = fx.Provide(
	openDB, newKeeper, newRegistry, newAlerts, newDelivery, newUpkeep, newRouting,
	newManage, newMember, newIntake, newReplay, newWatcher,
	func() *late { return &late{} },
)

// late is what duties call in others that are made after them.
type late struct {
	member  *membership.Member
	watcher *watch.Watcher
}

func openDB(c *Checked) (*sqlstore.DB, error) {
	ctx := context.Background()
	base, err := c.Open(ctx)
	if err != nil {
		return nil, err
	}
	db, err := sqlstore.New(ctx, base, c.Log, c.changed.Set)
	if err != nil {
		return nil, fmt.Errorf("open the store: %w", err)
	}
	return db, nil
}

func newKeeper(c *Checked, db *sqlstore.DB) *vault.Keeper {
	return &vault.Keeper{DB: sqlstore.As(db, func(tx *sqlstore.Tx) vault.Tx { return tx }), Key: c.EncryptionKey, Scrub: db.Scrub, Log: c.Log}
}

func newRegistry(c *Checked, db *sqlstore.DB, keeper *vault.Keeper) *registry.Registry {
	return registry.New(registry.Config{
		DB: sqlstore.As(db, func(tx *sqlstore.Tx) registry.Tx { return tx }), Catalog: c.Catalog, Router: c.Router, Filters: c.Filters, Sinks: c.Sinks,
		Keeper: keeper, Observers: &c.observers, Log: c.Log, Retention: c.Retention.Matched, Following: c.Source.Following,
	})
}

func newAlerts(c *Checked, db *sqlstore.DB, subscriptions *registry.Registry) *alert.Alerts {
	return alert.New(alert.Config{
		DB: sqlstore.As(db, func(tx *sqlstore.Tx) alert.Tx { return tx }), Catalog: c.Catalog, Log: c.Log,
		Wanted: func(tenant, alertType string) bool { return subscriptions.Needs().Wants(tenant, alertType) },
	})
}

func newDelivery(c *Checked, db *sqlstore.DB, subscriptions *registry.Registry, alerts *alert.Alerts) *delivery.Dispatcher {
	return delivery.New(delivery.Config{
		DB: sqlstore.As(db, func(tx *sqlstore.Tx) delivery.Tx { return tx }), Registry: subscriptions, Alerts: alerts, Policy: c.Policy,
		Middleware: c.DeliverMiddleware, Tracer: c.Tracer, Observers: &c.observers, Log: c.Log,
	})
}

func newUpkeep(c *Checked, db *sqlstore.DB, subscriptions *registry.Registry, lanes *delivery.Dispatcher, l *late) *upkeep.Upkeep {
	return upkeep.New(upkeep.Config{
		DB: sqlstore.As(db, func(tx *sqlstore.Tx) upkeep.Tx { return tx }), Files: db, Registry: subscriptions, Retention: c.Retention, Log: c.Log,
		Ours: func() bool { return l.member.DoesChores() }, Sending: lanes.Busy,
	})
}

// topic is the database's topic, as routing sees it.
type topic struct{ db *sqlstore.DB }

func (t topic) Consume(ctx context.Context, r *message.Router, store func(routing.Tx, []model.Routed, []model.Quarantined) error, wait func(bool, error)) error {
	return t.db.Consume(ctx, r, sqlstore.Consumer{Wait: wait, Store: func(tx *sqlstore.Tx, events []model.Routed, unreadable []model.Quarantined) error {
		return store(tx, events, unreadable)
	}})
}

func (topic) Decode(payload []byte) ([]model.Routed, error) { return sqlstore.DecodeMessage(payload) }

func newRouting(c *Checked, db *sqlstore.DB, subscriptions *registry.Registry, alerts *alert.Alerts, lanes *delivery.Dispatcher, chores *upkeep.Upkeep) *routing.Router {
	return routing.New(routing.Config{
		DB: sqlstore.As(db, func(tx *sqlstore.Tx) routing.Tx { return tx }), Topic: topic{db}, Registry: subscriptions, Catalog: c.Catalog, Alerts: alerts,
		Recent: c.Retention.Unmatched > 0, Middleware: c.RouteMiddleware, Tracer: c.Tracer, Observers: &c.observers, Log: c.Log,
		Committed: func(made model.Made, era int64) {
			lanes.Offer(made, era)
			chores.Routed()
		},
	})
}

func newManage(c *Checked, db *sqlstore.DB, keeper *vault.Keeper, subscriptions *registry.Registry, lanes *delivery.Dispatcher, chores *upkeep.Upkeep, l *late) *manage.Service {
	return &manage.Service{Config: manage.Config{
		DB: sqlstore.As(db, func(tx *sqlstore.Tx) manage.Tx { return tx }), Checker: c.checker, Keeper: keeper, Registry: subscriptions, Lanes: lanes, Upkeep: chores,
		Retention: c.Retention, Declared: c.declared, Limit: c.SubscriptionLimit, OperatorKey: c.OperatorKey, Tracer: c.Tracer, Log: c.Log,
		PublishIn: func(ctx context.Context, tx manage.Execer, e model.Event) (bool, error) {
			l.watcher.Expect()
			return db.PublishIn(ctx, tx, e)
		},
	}}
}

func newMember(c *Checked, db *sqlstore.DB, subscriptions *registry.Registry, lanes *delivery.Dispatcher, m *manage.Service, l *late) *membership.Member {
	narrow := func(tx *sqlstore.Tx) membership.Tx { return tx }
	l.member = membership.New(membership.Config{
		DB: sqlstore.As(db, narrow), Ahead: sqlstore.Ahead(db, narrow), Shared: db.Shared(), Era: db.Era, Reconnect: db.Reconnect, Registry: subscriptions, Lanes: lanes,
		Self: m.Self(), Redeclare: m.Redeclare, DrainTimeout: c.DrainTimeout, Fail: c.failure.fail, Log: c.Log,
	})
	return l.member
}

func newIntake(c *Checked, db *sqlstore.DB, subscriptions *registry.Registry, alerts *alert.Alerts, member *membership.Member, router *routing.Router) *intake.Intake {
	return intake.New(intake.Config{
		DB: sqlstore.As(db, func(tx *sqlstore.Tx) intake.Tx { return tx }), Source: c.Source, Leadership: member, Catalog: c.Catalog, Registry: subscriptions,
		Alerts: alerts, Parcels: router.Parcels, Fail: c.failure.fail, Middleware: c.ClassifyMiddleware, Tracer: c.Tracer, Log: c.Log,
	})
}

func newReplay(c *Checked, db *sqlstore.DB, subscriptions *registry.Registry, router *routing.Router, chores *upkeep.Upkeep, member *membership.Member, in *intake.Intake) *replay.Service {
	return replay.New(replay.Config{
		DB: sqlstore.As(db, func(tx *sqlstore.Tx) replay.Tx { return tx }), Source: c.Source, Catalog: c.Catalog, Registry: subscriptions, Routing: router,
		Retention: c.Retention, Index: chores.Index, Log: c.Log,
		Ours: func(fromSource bool) bool {
			if fromSource && db.Shared() {
				return c.Source.ReadHistory != nil && in.HasSource()
			}
			return member.DoesChores()
		},
	})
}

func newWatcher(c *Checked, db *sqlstore.DB, subscriptions *registry.Registry, lanes *delivery.Dispatcher,
	router *routing.Router, in *intake.Intake, replays *replay.Service, alerts *alert.Alerts, l *late,
) *watch.Watcher {
	config := watch.Config{
		DB: sqlstore.As(db, func(tx *sqlstore.Tx) watch.Tx { return tx }), Changed: c.changed, Registry: subscriptions, Lanes: lanes, Fail: c.failure.fail, Log: c.Log,
		Notice: func(p model.Pulse) {
			in.Notice(p)
			replays.Notice(p)
			if p.Queued {
				router.Wake()
			}
			if p.Alerting {
				alerts.Wake()
			}
		},
	}
	if db.Listens() {
		config.Listen = db.Listen
	}
	l.watcher = watch.New(config)
	return l.watcher
}
