package dashboard

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/typed"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

// noRetries is how an empty schedule is typed, since an empty field is the default one.
const noRetries = "none"

// formOf is the reverse of applyTo.
func formOf(s pipeline.Subscription) *form {
	f := &form{Values: url.Values{
		"name": {s.Name}, "url": {s.Endpoint.URL}, "format": {s.Endpoint.Format}, "description": {s.Description}, "sink": {s.Sink},
		"event_types": s.Match.Types, "account_role": {string(s.Match.Role)}, "filter": {s.Match.Filter},
		"account_filters": {strings.Join(s.Match.Accounts, "\n")}, "accounts_shown": {fingerprint(s.Match.Accounts)},
		"max_in_flight": {strconv.Itoa(s.MaxInFlight)}, "retry_schedule": {scheduleText(s.RetrySchedule)},
		"ordered": {strconv.FormatBool(s.Ordered)},
	}}
	var headers strings.Builder
	for _, name := range slices.Sorted(maps.Keys(s.Endpoint.Headers)) {
		headers.WriteString(name + ":\n")
	}
	f.Set("headers", headers.String())
	if s.RateLimit != 0 {
		f.Set("rate_limit", strconv.FormatFloat(s.RateLimit, 'f', -1, 64))
	}
	if s.Timeout != 0 {
		f.Set("timeout", typed.FormatDuration(s.Timeout))
	}
	return f
}

func (f *form) applyTo(s *pipeline.Subscription) error {
	was, ctx := *s, f.visit.ctx
	s.Name, s.Description, s.Sink = f.text("name"), f.text("description"), f.text("sink")
	s.Endpoint = pipeline.Endpoint{URL: f.text("url"), Format: f.text("format"), Secret: f.text("secret"), Headers: optional(f, "headers", f.parseHeaders)}
	// The boxes have an order of their own, which is no change.
	if types := f.All("event_types"); !slices.Equal(slices.Sorted(slices.Values(types)), slices.Sorted(slices.Values(s.Match.Types))) {
		s.Match.Types = types
	}
	s.Match.Accounts, s.Match.Role, s.Match.Filter = f.accounts(s.Match.Accounts), pipeline.Role(f.text("account_role")), f.text("filter")
	s.Ordered, s.MaxInFlight = f.Chose("ordered", "true"), int(f.whole("max_in_flight", 31))
	s.RateLimit, s.Timeout = optional(f, "rate_limit", parseRate), f.duration("timeout")
	s.RetrySchedule = optional(f, "retry_schedule", parseSchedule)
	if doubt.Change(ctx, was, *s); s.Timeout == 0 && f.text("timeout") != "" {
		doubt.Warn(ctx, "timeout", "is 0, which is the format's timeout and not an endless one")
	}
	return f.err()
}

// accounts keeps a form that has been open for a while from undoing the API's
// edits: a deposit address added meanwhile would silently stop being watched.
func (f *form) accounts(stored []string) []string {
	given, shown := f.accountList("account_filters"), f.Get("accounts_shown")
	switch shown {
	case "", fingerprint(stored):
		return given
	case fingerprint(given):
		return stored
	}
	f.reject("account_filters", "the accounts were changed elsewhere while this form was open: open it again")
	return stored
}

func fingerprint(accounts []string) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(accounts, "\n"))))
}

func (f *form) parseHeaders(text string) (map[string]string, error) {
	headers := map[string]string{}
	for i, line := range strings.Split(text, "\n") {
		name, value, ok := strings.Cut(line, ":")
		if ok {
			if _, again := headers[strings.TrimSpace(name)]; again {
				doubt.Warn(f.visit.ctx, "headers", "has %.100q more than once, and only the last counts", name)
			}
			headers[strings.TrimSpace(name)] = strings.TrimSpace(value)
		} else if strings.TrimSpace(line) != "" {
			return nil, fmt.Errorf("line %d is not of the form Name: value", i+1)
		}
	}
	return headers, nil
}

func parseRate(text string) (float64, error) {
	rate, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, errors.New("must be a number, such as 10 or 0.5")
	}
	return rate, nil
}

func parseSchedule(text string) (retry.Schedule, error) {
	schedule := retry.Schedule{}
	if strings.EqualFold(text, noRetries) {
		return schedule, nil
	}
	for part := range strings.SplitSeq(text, ",") {
		wait, err := typed.Duration(strings.TrimSpace(part))
		if err != nil {
			return nil, err
		}
		schedule = append(schedule, wait)
	}
	return schedule, nil
}

func scheduleText(schedule retry.Schedule) string {
	if schedule != nil && len(schedule) == 0 {
		return noRetries
	}
	waits := make([]string, len(schedule))
	for i, wait := range schedule {
		waits[i] = typed.FormatDuration(wait)
	}
	return strings.Join(waits, ", ")
}
