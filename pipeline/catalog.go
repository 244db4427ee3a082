package pipeline

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// AllPublished in [Match].Types stands for every type of the host's own events.
const AllPublished = "host:*"

// testType is the type of a test event for a subscription that has no other.
const testType = "webhook.test"

var typeName = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]*(\.[a-z0-9_-]+)*$`)

type catalogEntry struct {
	EventType
	// published is true for a host's own type; otherwise there is a classifier.
	published  bool
	classifier Classifier
	schema     *jsonschema.Schema
}

// catalog is every type of event that the pipeline can carry.
type catalog struct {
	entries   []*catalogEntry
	byName    map[string]*catalogEntry
	wildcards wildcards
}

func newCatalog(classifiers []Classifier, published []EventType) (*catalog, error) {
	c := &catalog{byName: map[string]*catalogEntry{}}
	for _, classifier := range classifiers {
		for _, t := range classifier.Types() {
			if err := c.add(&catalogEntry{EventType: t, classifier: classifier}); err != nil {
				return nil, err
			}
		}
	}
	for i, t := range published {
		if err := c.add(&catalogEntry{EventType: t, published: true}); err != nil {
			return nil, &DeclarationError{IsEventType: true, Index: i, Name: t.Name, Err: err}
		}
	}
	c.wildcards = wildcardsOf(c.stored())
	return c, nil
}

func (c *catalog) stored() []sqlstore.EventType {
	types := make([]sqlstore.EventType, len(c.entries))
	for i, e := range c.entries {
		types[i] = sqlstore.EventType{Name: e.Name, Published: e.published, NamedOnly: e.NamedOnly}
	}
	return types
}

func (c *catalog) add(e *catalogEntry) error {
	switch other := c.byName[e.Name]; {
	case !typeName.MatchString(e.Name) || len(e.Name) > maxName:
		return fmt.Errorf("the event type %q needs a name of lower-case letters, digits, _ and -, with dots between its parts", e.Name)
	case other != nil && e.published && !other.published:
		return fmt.Errorf("the event type %q belongs to a classifier, so a host cannot publish it: choose another name", e.Name)
	case other != nil || e.Name == testType:
		return fmt.Errorf("the event type %q is declared twice", e.Name)
	case len(e.Sample) > 0 && (!json.Valid(e.Sample) || bytes.TrimSpace(e.Sample)[0] != '{'):
		return fmt.Errorf("the event type %q: the sample is not a JSON object", e.Name)
	}
	if e.published {
		if err := e.compileSchema(); err != nil {
			return fmt.Errorf("the event type %q: %w", e.Name, err)
		}
	}
	c.entries, c.byName[e.Name] = append(c.entries, e), e
	return nil
}

func (e *catalogEntry) compileSchema() error {
	if len(e.Schema) == 0 {
		return nil
	}
	doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(e.Schema))
	if err != nil {
		return fmt.Errorf("the schema is not JSON: %w", err)
	}
	const location = "urn:xrnotify:payload"
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(jsonschema.SchemeURLLoader{}) // a $ref reads neither files nor the network
	if err := compiler.AddResource(location, doc); err != nil {
		return err
	}
	if e.schema, err = compiler.Compile(location); err != nil {
		return fmt.Errorf("the schema is not valid: %w", err)
	}
	return nil
}

// normalize checks names and wildcards as a user typed them, and returns them in
// their plain form, each once.
func (c *catalog) normalize(field string, patterns []string) ([]string, error) {
	var plain []string
	for i, typed := range patterns {
		pattern := strings.ToLower(strings.TrimSpace(typed))
		if c.byName[pattern] == nil && c.wildcards[pattern] == nil && pattern != AllPublished {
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

// unknown refuses a type, and suggests the nearest if that is near at all.
func (c *catalog) unknown(field, typed string) error {
	message := fmt.Sprintf("%.80q is not a known event type", typed)
	known := slices.Concat(slices.Sorted(maps.Keys(c.byName)), slices.Sorted(maps.Keys(c.wildcards)))
	if !strings.Contains(typed, "*") {
		known = known[:len(c.byName)]
	}
	plain := strings.ToLower(typed[:min(len(typed), maxName)])
	if best := nearest(plain, known); best != "" && isNear(plain, best) {
		message += fmt.Sprintf("; did you mean %q?", best)
	} else {
		message += ": no classifier or catalog here declares it"
	}
	return &Error{Kind: ErrInvalid, Code: "unsupported_event_type", Field: field, Message: message}
}

// CatalogEntry is an event type that the pipeline knows.
type CatalogEntry struct {
	EventType
	// Published is true for a type of the host's own events, and false for a
	// classifier's.
	Published bool
}

// Catalog lists the event types: the classifiers' in order, then the host's own.
func (p *Pipeline) Catalog() []CatalogEntry {
	entries := make([]CatalogEntry, len(p.catalog.entries))
	for i, e := range p.catalog.entries {
		entries[i] = CatalogEntry{e.EventType, e.published}
	}
	return entries
}

// SelectTypes returns the classifiers' types that names and wildcards select, as
// they would in [Match].Types. It is for a program that classifies without a
// pipeline.
func SelectTypes(patterns []string, classifiers ...Classifier) ([]string, error) {
	c, err := newCatalog(classifiers, nil)
	if err != nil {
		return nil, err
	}
	patterns, err = c.normalize("types", patterns)
	return c.wildcards.expand(patterns), err
}
