// Package alert tells tenants of trouble, with events of their own. A duty raises
// an alert in the transaction that stores the trouble. The first of a type goes
// at once, and those that follow it within a minute go as one.
package alert

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
)

// quiet is the least time between two alerts of one type to one tenant.
const quiet = time.Minute

// Raiser is what raising an alert needs of the database.
type Raiser interface {
	RaiseAlert(model.Alert) error
}

// Tx is what sending them needs.
type Tx interface {
	TakeAlerts(quiet time.Duration, linked [2]string) ([]model.Alert, error)
	Publish(model.Event) (bool, error)
}

// Config sets up [Alerts].
type Config struct {
	DB      persist.DB[Tx]
	Catalog *catalog.Catalog
	// Wanted reports whether a tenant has subscribed to a type.
	Wanted func(tenant, alertType string) bool
	Log    *slog.Logger
}

// Alerts is the duty. It sends them from Start until Stop.
type Alerts struct {
	Config
	persist.Loops
	raised persist.Signal
}

// New returns the duty.
func New(c Config) *Alerts {
	a := &Alerts{Config: c, raised: persist.NewSignal()}
	a.Run = append(a.Run, a.send)
	return a
}

// Is reports whether a type is an alert's, and not one that the host has taken.
func (a *Alerts) Is(eventType string) bool {
	entry := a.Catalog.Entry(eventType)
	return entry != nil && entry.Alert
}

// Raise notes that something has happened count times, if the tenant wants to know.
func (a *Alerts) Raise(tx Raiser, tenant, alertType string, count int, last Detail) error {
	if !a.Wanted(tenant, alertType) {
		return nil
	}
	detail, _ := json.Marshal(last) // strings and numbers always encode
	return tx.RaiseAlert(model.Alert{Tenant: tenant, Type: alertType, Count: int64(count), Detail: string(detail)})
}

// Wake says that there are alerts to send.
func (a *Alerts) Wake() { a.raised.Set() }

func (a *Alerts) send(ctx context.Context) {
	for a.raised.Wait(ctx, time.Hour) {
		sent := 0
		_ = persist.Do(ctx, a.Log, "send alerts", func() error { // it fails only at a stop
			return a.DB.Write(ctx, func(tx Tx) error {
				// Each has its own minute, and the last word on the source must be the true one.
				alerts, err := tx.TakeAlerts(quiet, [2]string{SourceStuck, SourceRecovered})
				sent = len(alerts)
				for _, e := range group(alerts) {
					if err == nil {
						_, err = tx.Publish(e)
					}
				}
				return err
			})
		})
		if sent == 0 { // they are waiting for company
			persist.Sleep(ctx, time.Second)
		}
	}
}

// group makes one event of each tenant's alerts of a type, in the order of the last.
func group(alerts []model.Alert) (events []model.Event) {
	payloads, last := map[[2]string]*payload{}, map[[2]string]int{}
	for i, a := range alerts {
		last[[2]string{a.Tenant, a.Type}] = i
	}
	for i, a := range alerts {
		key := [2]string{a.Tenant, a.Type}
		p := cmp.Or(payloads[key], &payload{FirstAt: a.At})
		payloads[key], p.Detail, p.Count, p.LastAt = p, Detail{}, p.Count+a.Count, a.At
		_ = json.Unmarshal([]byte(a.Detail), &p.Detail) // without it, the alert still says that something happened
		if p.WebhookID != "" && len(p.WebhookIDs) < maxWebhooks && !slices.Contains(p.WebhookIDs, p.WebhookID) {
			p.WebhookIDs = append(p.WebhookIDs, p.WebhookID)
		}
		if last[key] == i {
			encoded, _ := json.Marshal(p) // it always encodes
			events = append(events, model.Event{Facts: model.Facts{
				ID: model.RandomID("evt_"), Type: a.Type, Time: a.At, Payload: encoded, Tenant: a.Tenant, EntityType: "alert", EntityID: cmp.Or(p.WebhookID, a.Type),
			}})
		}
	}
	return events
}
