package pipeline

import (
	"errors"
	"fmt"
)

// The kinds of [Error], for [errors.Is].
var (
	ErrInvalid      = errors.New("invalid input")
	ErrUnauthorized = errors.New("unauthorized")
	ErrForbidden    = errors.New("forbidden")
	ErrNotFound     = errors.New("not found")
	ErrConflict     = errors.New("conflict")
	ErrTooLarge     = errors.New("too large")
)

// Error is a refusal that the caller can act on, and that is safe to show to
// them. Any other error from an operation is a fault of the pipeline or its
// database.
type Error struct {
	// Kind is one of the Err variables of this package.
	Kind error
	// Code is the API's name for the refusal, such as "validation_error".
	Code string
	// Field is the input at fault by its name in the API, such as
	// "account_filters[2]". It may be empty.
	Field   string
	Message string
}

func (e *Error) Error() string {
	if e.Field == "" {
		return e.Message
	}
	return e.Field + ": " + e.Message
}

// Unwrap returns the kind.
func (e *Error) Unwrap() error { return e.Kind }

func invalid(field, format string, args ...any) error {
	return &Error{Kind: ErrInvalid, Code: "validation_error", Field: field, Message: fmt.Sprintf(format, args...)}
}

func forbidden(format string, args ...any) error {
	return &Error{Kind: ErrForbidden, Code: "forbidden", Message: fmt.Sprintf(format, args...)}
}

func conflict(format string, args ...any) error {
	return &Error{Kind: ErrConflict, Code: "conflict", Message: fmt.Sprintf(format, args...)}
}

func notFound(code, what, id string) error {
	return &Error{Kind: ErrNotFound, Code: code, Message: fmt.Sprintf("there is no %s %.200q", what, id)}
}
