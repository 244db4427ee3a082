package pipeline

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// The kinds of [Error], for [errors.Is].
var (
	ErrInvalid      = model.ErrInvalid
	ErrUnauthorized = model.ErrUnauthorized
	ErrForbidden    = model.ErrForbidden
	ErrNotFound     = model.ErrNotFound
	ErrConflict     = model.ErrConflict
	ErrTooLarge     = model.ErrTooLarge
)

// Error is a refusal that the caller can act on, and that is safe to show to
// them. Any other error from an operation is a fault of the pipeline or its
// database. A *Error is an error, which unwraps to its kind:
//
//	type Error struct {
//		Kind    error  // one of the Err variables of this package
//		Code    string // the API's name for the refusal, such as "validation_error"
//		Field   string // the input at fault by its name in the API, such as "account_filters[2]", or empty
//		Message string
//	}
type Error = model.Error

// DeclarationError is a fault in a subscription made by [Subscribe] or [Handle],
// or in a type given to [WithCatalog].
type DeclarationError struct {
	IsEventType bool
	// Index counts the declarations of its kind from 0, in the order of the options.
	Index int
	Name  string
	// Err is usually an [*Error], which names the field.
	Err error
}

func (e *DeclarationError) Error() string {
	if e.IsEventType {
		return e.Err.Error() // it names the type
	}
	return fmt.Sprintf("the subscription %q: %v", e.Name, e.Err)
}

// Unwrap returns Err.
func (e *DeclarationError) Unwrap() error { return e.Err }

// Warning is input that was accepted, but will not do what its author surely meant.
type Warning struct {
	// Field is the input by its name in the API, such as "account_role".
	Field   string
	Message string
}

func (w Warning) String() string {
	if w.Field == "" {
		return w.Message
	}
	return w.Field + ": " + w.Message
}

// CollectWarnings returns a context for calls of a [Client], and a function that
// returns the warnings that those have given so far, each once. Warnings that
// nobody collects are logged.
func CollectWarnings(ctx context.Context) (context.Context, func() []Warning) {
	var mu sync.Mutex
	var warnings []Warning
	ctx = model.OnWarning(ctx, func(field, message string) {
		mu.Lock()
		defer mu.Unlock()
		if w := (Warning{field, message}); !slices.Contains(warnings, w) {
			warnings = append(warnings, w)
		}
	})
	return ctx, func() []Warning {
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(warnings)
	}
}

// Warn gives a warning to the caller whose context this is. An [EndpointSink]
// uses it in Prepare.
func Warn(ctx context.Context, w Warning) { model.Warn(ctx, w.Field, "%s", w.Message) }
