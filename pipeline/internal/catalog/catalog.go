// Package catalog knows every type of event that a pipeline can carry, and where
// each comes from. It runs the classifiers, and checks a host's own events.
package catalog

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

const (
	// AllPublished is the wildcard for every type of the host's own events.
	AllPublished = "host:*"
	// TestType is the type of a test event for a subscription that has no other.
	TestType = "webhook.test"
)

var typeName = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]*(\.[a-z0-9_-]+)*$`)

// Entry is a type: a host's own, an alert, or else a classifier's.
type Entry struct {
	model.EventType
	Published, Alert bool

	classifier *classifier
	schema     *jsonschema.Schema
}

// Catalog is never changed once it is made.
type Catalog struct {
	Entries   []*Entry
	Wildcards Wildcards

	byName      map[string]*Entry
	classifiers []*classifier
}

// Fault is a mistake in one of the host's declarations.
type Fault struct {
	IsEventType bool
	Index       int
	Name        string
	Err         error
}

func (f *Fault) Error() string { return f.Err.Error() }

// New checks the types. A host may have had a name before we did, so its types
// take the place of alerts and of those found on demand, with a warning.
func New(ctx context.Context, classifiers []model.Classifier, published, alerts []model.EventType) (*Catalog, error) {
	c := &Catalog{byName: map[string]*Entry{}}
	var entries []*Entry
	for _, given := range classifiers {
		own := &classifier{Classifier: given, onDemand: len(given.Types) > 0}
		for _, t := range given.Types {
			entries, own.onDemand = append(entries, &Entry{EventType: t, classifier: own}), own.onDemand && t.OnDemand
		}
		c.classifiers = append(c.classifiers, own)
	}
	firstPublished := len(entries)
	for _, t := range published {
		t.OnDemand = false
		entries = append(entries, &Entry{EventType: t, Published: true})
	}
	for _, t := range alerts {
		entries = append(entries, &Entry{EventType: t, Alert: true})
	}
	for i, e := range entries {
		if e.OnDemand && slices.ContainsFunc(entries, func(own *Entry) bool { return own.Name == e.Name && !own.OnDemand }) {
			model.Warn(ctx, "event_types", "%s is declared here, so the built-in type of that name is not available", e.Name)
		} else if err := c.add(e); err != nil && e.Published {
			return nil, &Fault{IsEventType: true, Index: i - firstPublished, Name: e.Name, Err: err}
		} else if err != nil {
			return nil, err
		}
	}
	c.Wildcards = WildcardsOf(c.Known())
	for _, e := range c.Entries {
		if wildcard := family(e.Name); e.ByFamily && e.NamedOnly && !slices.Contains(c.Wildcards[wildcard], e.Name) {
			model.Warn(ctx, "event_types", "%s stands for types declared here, so the built-in types of that family must be named in full", wildcard)
		}
	}
	return c, nil
}

func (c *Catalog) add(e *Entry) error {
	switch other := c.byName[e.Name]; {
	case !typeName.MatchString(e.Name) || len(e.Name) > model.MaxName:
		return fmt.Errorf("the event type %q needs a name of lower-case letters, digits, _ and -, with dots between its parts", e.Name)
	case other != nil && e.Published && !other.Published:
		return fmt.Errorf("the event type %q belongs to a classifier, so a host cannot publish it: choose another name", e.Name)
	case other != nil || e.Name == TestType:
		return fmt.Errorf("the event type %q is declared twice", e.Name)
	case len(e.Sample) > 0 && (!json.Valid(e.Sample) || bytes.TrimSpace(e.Sample)[0] != '{'):
		return fmt.Errorf("the event type %q: the sample is not a JSON object", e.Name)
	}
	if e.Published {
		if err := e.compileSchema(); err != nil {
			return fmt.Errorf("the event type %q: %w", e.Name, err)
		}
	}
	c.Entries, c.byName[e.Name] = append(c.Entries, e), e
	return nil
}

// Entry returns a type, or nil.
func (c *Catalog) Entry(name string) *Entry { return c.byName[name] }

// Known returns the types as other nodes need to know them.
func (c *Catalog) Known() []model.KnownType {
	types := make([]model.KnownType, len(c.Entries))
	for i, e := range c.Entries {
		types[i] = model.KnownType{Name: e.Name, Published: e.classifier == nil, NamedOnly: e.NamedOnly, ByFamily: e.ByFamily}
	}
	return types
}

// MayBeLedger reports whether normalized patterns select any but the types that
// are known not to come from the source.
func (c *Catalog) MayBeLedger(patterns []string) bool {
	return slices.ContainsFunc(c.Wildcards.Expand(patterns), func(name string) bool { return c.byName[name] == nil || c.byName[name].classifier != nil }) ||
		slices.ContainsFunc(patterns, func(p string) bool { return p != AllPublished && c.byName[p] == nil && c.Wildcards[p] == nil })
}

// Select returns the types that an optional name or wildcard selects, in a query.
func (c *Catalog) Select(pattern string) ([]string, error) {
	if pattern == "" {
		return nil, nil
	}
	if pattern == TestType {
		return []string{TestType}, nil
	}
	patterns, err := c.Normalize("event_type", []string{pattern})
	// The pattern itself keeps a wildcard without types from selecting everything.
	return slices.Compact(append(c.Wildcards.Expand(patterns), patterns...)), err
}

// Normalize checks names and wildcards as a user typed them, and returns them in
// their plain form, each once.
func (c *Catalog) Normalize(field string, patterns []string) ([]string, error) {
	var plain []string
	for i, typed := range patterns {
		pattern := model.Plain(typed)
		if c.byName[pattern] == nil && c.Wildcards[pattern] == nil && pattern != AllPublished {
			if len(patterns) > 1 || strings.HasSuffix(field, "s") {
				field = fmt.Sprintf("%s[%d]", field, i)
			}
			return nil, c.unknown(field, typed)
		}
		if !slices.Contains(plain, pattern) {
			plain = append(plain, pattern)
		}
	}
	return plain, nil
}
