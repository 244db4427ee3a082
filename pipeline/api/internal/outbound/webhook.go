package outbound

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

const (
	// manager marks the webhook as this face's. It is also its name, if that is free.
	manager = "custody"
	format  = "custody"
)

var allPublished = []string{pipeline.AllPublished}

// find returns the tenant's webhook, without an ID if there is none.
func (f face) find(ctx context.Context, c *pipeline.Client) (pipeline.Subscription, error) {
	page, err := f.reader(c).Subscriptions(ctx, pipeline.SubscriptionQuery{ManagedBy: manager})
	if err != nil || len(page.Items) == 0 {
		return pipeline.Subscription{}, err
	}
	return page.Items[0], nil
}

type configuration struct {
	URL                  *string  `json:"url"`
	SigningSecret        *string  `json:"signingSecret" doc:"Shown on first set-up, and when the URL changes."`
	SubscribedEventTypes []string `json:"subscribedEventTypes" nullable:"true" doc:"Null is every type of the host's catalogs."`
	IsConfigured         bool     `json:"isConfigured"`
}

func show(s pipeline.Subscription, secret string) configuration {
	shown := configuration{URL: rest.OrNull(s.Endpoint.URL), SigningSecret: rest.OrNull(secret), IsConfigured: s.ID != ""}
	if !slices.Equal(s.Match.Types, allPublished) {
		shown.SubscribedEventTypes = s.Match.Types
	}
	return shown
}

func (f face) get(ctx context.Context, c *pipeline.Client, _ rest.None) (configuration, error) {
	s, err := f.find(ctx, c)
	return show(s, ""), err
}

type setup struct {
	URL                  string   `json:"url"`
	SubscribedEventTypes []string `json:"subscribedEventTypes,omitzero" blank:"the webhook gets every type of the host's catalogs; null says that you mean it" nullable:"true" doc:"None means every type of the host's catalogs."`
}

func (f face) put(ctx context.Context, c *pipeline.Client, in struct{ Body setup }) (configuration, error) {
	saving, warnings := pipeline.CollectWarnings(ctx)
	saved, err := f.save(saving, c, in.Body)
	if errors.Is(err, pipeline.ErrConflict) || errors.Is(err, pipeline.ErrNotFound) {
		saved, err = f.save(saving, c, in.Body) // another request made or deleted it meanwhile
	}
	for _, w := range warnings() {
		w.Field = strings.Replace(w.Field, "event_types", "subscribedEventTypes", 1)
		pipeline.Warn(ctx, w)
	}
	return saved, renameField(err, "event_types", "subscribedEventTypes")
}

func (f face) save(ctx context.Context, c *pipeline.Client, in setup) (configuration, error) {
	var secret string
	// The URL and its secret change in one step, so that nothing reaches the
	// new URL signed with the old secret.
	change := func(s *pipeline.Subscription) {
		url := strings.TrimSpace(in.URL)
		if secret = ""; url != s.Endpoint.URL {
			secret = newSecret()
		}
		s.Endpoint.URL, s.Endpoint.Format, s.Endpoint.Secret = url, format, secret
		s.Paused = false // this face has no other way to revive a webhook that was switched off
		if s.Match.Types = in.SubscribedEventTypes; len(s.Match.Types) == 0 {
			s.Match.Types = allPublished
		}
	}
	s, err := f.find(ctx, c)
	if err == nil && s.ID != "" {
		s, err = c.UpdateSubscription(ctx, s.ID, func(s *pipeline.Subscription) error { change(s); return nil })
	} else if err == nil {
		change(&s)
		s, err = f.create(ctx, c, s)
	}
	return show(s, secret), err
}

func (f face) create(ctx context.Context, c *pipeline.Client, s pipeline.Subscription) (pipeline.Subscription, error) {
	namesakes, err := f.reader(c).Subscriptions(ctx, pipeline.SubscriptionQuery{Name: manager})
	if err != nil {
		return pipeline.Subscription{}, err
	}
	if s.ManagedBy = manager; len(namesakes.Items) == 0 {
		s.Name = manager
	}
	return c.CreateSubscription(ctx, s)
}

func newSecret() string {
	var key [32]byte
	_, _ = rand.Read(key[:]) // it cannot fail
	return "whsec_" + base64.StdEncoding.EncodeToString(key[:])
}

// renameField has a refusal name its field as this face does.
func renameField(err error, from, to string) error {
	e, ok := errors.AsType[*pipeline.Error](err)
	if !ok || !strings.HasPrefix(e.Field, from) {
		return err
	}
	renamed := *e
	renamed.Field = to + strings.TrimPrefix(e.Field, from)
	return &renamed
}

type testResult struct {
	DeliveryID string `json:"deliveryId"`
	Outcome
}

func (f face) test(ctx context.Context, c *pipeline.Client, _ rest.None) (testResult, error) {
	s, err := f.find(ctx, c)
	if err != nil {
		return testResult{}, err
	}
	if s.ID == "" {
		return testResult{}, rest.Refuse(http.StatusNotFound, "webhook_not_found", "no webhook is set up: PUT /webhooks/outbound first")
	}
	d, err := c.TestSubscription(ctx, s.ID, "webhook.test")
	result := testResult{DeliveryID: d.ID}
	if len(d.History) > 0 {
		result.Outcome = showOutcome(d.History[0])
	}
	return result, err
}
