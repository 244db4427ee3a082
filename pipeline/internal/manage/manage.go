// Package manage carries out the operations of a pipeline.Client: on
// subscriptions, deliveries, events and keys. The client has checked the scopes;
// here a caller is kept to its tenant. None of it needs the pipeline to run.
package manage

import (
	"context"
	"log/slog"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/delivery"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/tracing"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/upkeep"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/vault"
)

// Tx is what management needs of the database.
type Tx interface {
	subscriptionTx
	deliveryTx
	eventTx
	keyTx
}

// Config sets up a [Service].
type Config struct {
	Checker
	DB        persist.DB[Tx]
	Keeper    *vault.Keeper
	Registry  *registry.Registry
	Lanes     *delivery.Dispatcher
	Upkeep    *upkeep.Upkeep
	Retention model.Retention
	// Declared is the subscriptions of the code or the config file, checked.
	Declared []*Draft
	// Limit is the most subscriptions that a tenant can make, or 0.
	Limit       int
	OperatorKey string
	// PublishIn claims an event's id and enqueues it, in a host's transaction.
	PublishIn func(context.Context, Execer, model.Event) (fresh bool, _ error)
	Tracer    tracing.Tracer
	Log       *slog.Logger
}

// Service has the operations.
type Service struct{ Config }

// Caller is who asks.
type Caller struct {
	// ID is its key's, if it has one.
	ID, Tenant      string
	Admin, Operator bool
}

// all returns the tenant whose things the caller is shown, or "" for everyone's.
func (c Caller) all() string {
	if c.Operator {
		return ""
	}
	return c.Tenant
}
