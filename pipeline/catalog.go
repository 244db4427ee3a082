package pipeline

import (
	"context"
	"encoding/json"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/catalog"
)

// AllPublished in [Match].Types stands for every type of the host's own events.
const AllPublished = "host:*"

// EventType is an entry of the catalog.
type EventType struct {
	// Name is lower case, with dots between its parts: "payment.xrp".
	Name        string
	Description string
	// Schema is the JSON Schema of the payload. It is optional; a host's own
	// events are checked against it when they are published.
	Schema json.RawMessage
	// Sample is an example payload, shown in the catalog and sent by a test.
	Sample json.RawMessage
	// NamedOnly keeps the type out of wildcards.
	NamedOnly bool
	// ByFamily lets the wildcard of a NamedOnly type's family, such as "amm.*",
	// name it, unless that wildcard already stands for other types.
	ByFamily bool
	// OnDemand types are stored only when a subscription matches them, and a
	// classifier that has no others runs only while one of them, or one of a later
	// such classifier, is subscribed to. A host's own type of the same name takes
	// the place of one.
	OnDemand bool
	// ReceiverOnly makes [AnyRole] match the event's Receiver alone.
	ReceiverOnly bool
	// NoSender, NoReceiver and NoTag say that these events never have that, so
	// that a subscription which asks for it is warned.
	NoSender, NoReceiver, NoTag bool
	// EntityType and EntityFields give a host's own event its entity when the
	// publisher names none: the id is the values of these payload fields,
	// joined with colons.
	EntityType   string
	EntityFields []string
}

// CatalogEntry is an event type that the pipeline knows.
type CatalogEntry struct {
	EventType
	// Published is true for a type of the host's own events, and Alert for one of
	// the pipeline's. The others are the classifiers'.
	Published, Alert bool
}

// Catalog lists the event types: the classifiers' in order, the host's own, and
// the alerts.
func (p *Pipeline) Catalog() (entries []CatalogEntry) {
	for _, e := range p.e.Catalog.Entries {
		entries = append(entries, CatalogEntry{EventType(e.EventType), e.Published, e.Alert})
	}
	return entries
}

// SelectTypes returns the classifiers' types that names and wildcards select, as
// they would in [Match].Types. It is for a program that classifies without a
// pipeline.
func SelectTypes(patterns []string, classifiers ...Classifier) ([]string, error) {
	c, err := catalog.New(context.Background(), each(classifiers, adaptClassifier), nil, nil)
	if err != nil {
		return nil, err
	}
	patterns, err = c.Normalize("types", patterns)
	return c.Wildcards.Expand(patterns), err
}
