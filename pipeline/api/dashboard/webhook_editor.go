package dashboard

import (
	"net/url"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

type webhookEditor struct {
	// ID is empty for a new webhook.
	ID       string
	Families []typeFamily
}

// typeFamily is a row of tick boxes.
type typeFamily struct {
	Name    string
	Choices []typeChoice
}

type typeChoice struct{ Pattern, Description string }

// typeFamilies offers the catalog, and whatever else is chosen already: saving
// must not drop a pattern just because it has no box.
func typeFamilies(catalog []pipeline.CatalogEntry, chosen []string) (families []typeFamily) {
	offered := map[string]bool{}
	offer := func(family, pattern, description string) {
		if offered[pattern] {
			return
		}
		offered[pattern] = true
		i := slices.IndexFunc(families, func(f typeFamily) bool { return f.Name == family })
		if i < 0 {
			i, families = len(families), append(families, typeFamily{Name: family})
		}
		families[i].Choices = append(families[i].Choices, typeChoice{pattern, description})
	}
	for _, t := range catalog {
		family, _, dotted := strings.Cut(t.Name, ".")
		if t.Alert {
			family = "alerts"
		} else if t.Published {
			offer("everything", pipeline.AllPublished, "Every type of the host's own events")
		} else if !t.NamedOnly {
			offer("everything", "*", "Every ledger event, except the types that must be named")
			if dotted {
				offer(family, family+".*", "The whole family")
			}
		}
		offer(family, t.Name, t.Description)
	}
	for _, pattern := range chosen {
		offer("other", pattern, "")
	}
	return families
}

func (v *visit) showEditor(f *form, err error) error {
	p := page{name: "webhook_editor", Title: "New webhook", Section: "endpoints", Form: f}
	if v.id() != "" {
		p.Title = "Edit webhook"
	}
	p.Data = webhookEditor{v.id(), typeFamilies(v.d.pipeline.Catalog(), f.Values["event_types"])}
	return v.showForm(p, err)
}

func (v *visit) newWebhook() error { return v.showEditor(&form{Values: url.Values{}}, nil) }

func (v *visit) createWebhook() error {
	f := v.posted()
	var s pipeline.Subscription
	err := f.applyTo(&s)
	if err == nil {
		s, err = v.client.CreateSubscription(v.ctx, s)
	}
	switch {
	case err != nil:
		return v.showEditor(f, err)
	case s.Endpoint.Secret == "":
		return v.done("Webhook created.", pipeline.ScopeWebhooksRead, v.d.path("endpoints", s.ID))
	}
	return v.showSigningSecret("Webhook created", s.ID, s.Endpoint.Secret)
}

func (v *visit) editWebhook() error {
	s, err := v.client.Subscription(v.ctx, v.id())
	switch {
	case err != nil:
		return err
	case s.Declared:
		return refusal(pipeline.ErrConflict, "this webhook is declared in the code or the config file, and is read-only here")
	case !v.mayOperate(s):
		return refusal(pipeline.ErrForbidden, "a webhook on a named sink needs the scope admin")
	}
	return v.showEditor(formOf(s), nil)
}

func (v *visit) updateWebhook() error {
	f := v.posted()
	if _, err := v.client.UpdateSubscription(v.ctx, v.id(), f.applyTo); err != nil {
		return v.showEditor(f, err)
	}
	return v.done("Saved. The change applies from the next ledger.", pipeline.ScopeWebhooksRead, v.d.path("endpoints", v.id()))
}
