package pipeline

import (
	"context"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

// Classifier is the second stage: it finds the events in a record. Several run
// side by side, and a record's events are in the order of the classifiers.
type Classifier interface {
	// Types lists every type that Classify can return.
	Types() []EventType
	// Classify returns the record's events, the same ones on every call, and
	// is safe for concurrent use. An error or a panic puts the record in the
	// quarantine; events returned beside an error are still sent, once.
	Classify(ctx context.Context, r Record) ([]Event, error)
}

// Concerning marks a classifier's error as one that can hide only events which
// involve those accounts. The record is quarantined all the same, but holds back
// the watermarks of only the subscriptions that could match such an event.
func Concerning(err error, accounts ...string) error {
	if err == nil {
		return nil
	}
	return &model.Confined{Err: err, Accounts: accounts}
}

// AccountParser is a [Classifier] that knows what its accounts look like. With
// one in the pipeline, account filters are checked when they are saved;
// otherwise an account is any text.
type AccountParser interface {
	// ParseAccount returns the account as events name it. Its error says what
	// is wrong with the text.
	ParseAccount(text string) (route.Account, error)
}

// Sampler is a [Classifier] that shapes the events sent by a test.
type Sampler interface {
	// Sample returns an event of one of its types that cannot pass for a real
	// one. The pipeline appends ":<number>" to the ID, and marks the payload
	// with "test": true.
	Sample(eventType string) Event
}
