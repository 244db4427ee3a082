package manage

import (
	"context"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/alert"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/registry"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

// warn tells of the parts of a sound draft that will not do as they seem.
func (c *Checker) warn(ctx context.Context, d *Draft) {
	if d.Role != route.Any && len(d.accounts) == 0 {
		model.Warn(ctx, "account_role", "has no effect without accounts: the webhook gets the events of every account")
	}
	if d.Ordered && d.MaxInFlight != 1 && d.MaxInFlight != defaultMaxInFlight {
		model.Warn(ctx, "max_in_flight", "has no effect with ordered, which sends one at a time")
	}
	var all []model.EventType
	for _, pattern := range d.Types {
		var doubts []doubt
		names := c.Catalog.Wildcards.Expand([]string{pattern})
		for _, name := range names {
			if t := c.Catalog.Entry(name); t != nil {
				all, doubts = append(all, t.EventType), append(doubts, c.doubtOf(d, t))
				c.warnOfMisses(ctx, d, t)
			}
		}
		// A wildcard is meant to be wide, and is mistaken only if all of it is.
		if len(names) == 0 {
			model.Warn(ctx, "event_types", "%s stands for no type here", pattern)
		} else if len(doubts) > 0 && !slices.Contains(doubts, doubt{}) {
			model.Warn(ctx, doubts[0].field, "%s %s", pattern, doubts[0].message)
		}
	}
	if d.Filter == "" || c.Filters.Check == nil {
		return
	}
	if _, err := registry.Compile(c.Filters, d.Filter); err != nil {
		model.Warn(ctx, "filter", "can no longer be used, so nothing is sent until it is changed: %v", err)
		return
	}
	_ = model.CatchPanic(func() error { // advice is not worth a refusal
		for _, message := range c.Filters.Check(d.Filter, all) {
			model.Warn(ctx, "filter", "%s", message)
		}
		return nil
	})
}

// doubt is why a subscription gets nothing of a type, for some or all of its accounts.
type doubt struct{ field, message string }

func (c *Checker) doubtOf(d *Draft, t *catalog.Entry) doubt {
	switch {
	case t.Alert && alert.ForOperator(t.Name) && d.Tenant != model.DefaultTenant:
		return doubt{"event_types", "is sent to the operator only, so this webhook will never get one"}
	case len(d.accounts) == 0:
	case t.Alert:
		return doubt{"account_filters", "involves no account, so a webhook with accounts will never get one"}
	case d.Role == route.Receiver && t.NoReceiver:
		return doubt{"account_role", "has no receiver, so it never matches under the role receiver"}
	case d.Role == route.Sender && t.NoSender:
		return doubt{"account_role", "has no sender, so it never matches under the role sender"}
	case (t.NoTag || t.NoReceiver) && slices.ContainsFunc(d.accounts, func(w model.Watched) bool { return w.Tag != nil }):
		return doubt{"account_filters", "never matches an address with a tag: use the classic address for it"}
	}
	return doubt{}
}

func (c *Checker) warnOfMisses(ctx context.Context, d *Draft, t *catalog.Entry) {
	if c.Source.Following && !t.Published && !t.Alert {
		if missed := c.Source.MayMiss(t.Name, d.Role); missed != "" {
			model.Warn(ctx, "event_types", "%s is not complete while the source follows accounts: %s", t.Name, missed)
		}
	}
}
