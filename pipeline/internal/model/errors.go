package model

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
)

// The kinds of [Error].
var (
	ErrInvalid      = errors.New("invalid input")
	ErrUnauthorized = errors.New("unauthorized")
	ErrForbidden    = errors.New("forbidden")
	ErrNotFound     = errors.New("not found")
	ErrConflict     = errors.New("conflict")
	ErrTooLarge     = errors.New("too large")
)

// What the database can say, short of failing.
var (
	// ErrNoRow is returned by a look-up that finds nothing.
	ErrNoRow = errors.New("no such row")
	// ErrSuperseded means that a row is no longer as the caller read it.
	ErrSuperseded = errors.New("someone else was quicker to change the database")
	// ErrExpired means that a node's membership has lapsed.
	ErrExpired = errors.New("this node's membership has expired")
	// ErrBusy means that an open transaction holds what the caller needs.
	ErrBusy = errors.New("another transaction holds the row")
	// ErrFatal marks a fault that no waiting can mend, and that ends the pipeline.
	ErrFatal = errors.New("the pipeline cannot go on")
)

// Error is a refusal that the caller can act on. Package pipeline exports it.
type Error struct {
	// Kind is one of the Err variables of package pipeline.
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

// Invalid refuses a field's value.
func Invalid(field, format string, args ...any) error {
	return &Error{Kind: ErrInvalid, Code: "validation_error", Field: field, Message: fmt.Sprintf(format, args...)}
}

// Forbidden refuses the caller.
func Forbidden(format string, args ...any) error {
	return &Error{Kind: ErrForbidden, Code: "forbidden", Message: fmt.Sprintf(format, args...)}
}

// Conflict refuses what cannot be done as things stand.
func Conflict(format string, args ...any) error {
	return &Error{Kind: ErrConflict, Code: "conflict", Message: fmt.Sprintf(format, args...)}
}

// OrNotFound turns a missing row into a refusal.
func OrNotFound(err error, code, what, id string) error {
	if errors.Is(err, ErrNoRow) {
		return &Error{Kind: ErrNotFound, Code: code, Message: fmt.Sprintf("there is no %s %.200q", what, id)}
	}
	return err
}

type warningsKey struct{}

// OnWarning returns a context whose warnings go to fn.
func OnWarning(ctx context.Context, fn func(field, message string)) context.Context {
	return context.WithValue(ctx, warningsKey{}, fn)
}

// OrLogWarnings has the context's warnings logged, unless someone collects them.
func OrLogWarnings(ctx context.Context, log *slog.Logger) context.Context {
	if ctx.Value(warningsKey{}) != nil {
		return ctx
	}
	return OnWarning(ctx, func(field, message string) {
		log.Warn("a setting will not do what it seems to", "field", field, "warning", message)
	})
}

// Warn tells the caller of input that is accepted, but will not do as it seems.
func Warn(ctx context.Context, field, format string, args ...any) {
	if fn, ok := ctx.Value(warningsKey{}).(func(field, message string)); ok {
		fn(field, fmt.Sprintf(format, args...))
	}
}

// Confined is a classifier's error that can hide only the events of some accounts.
type Confined struct {
	Err      error
	Accounts []string
}

func (c *Confined) Error() string { return c.Err.Error() }

// Unwrap returns Err.
func (c *Confined) Unwrap() error { return c.Err }

// ConfinedTo returns the accounts of an error whose every part is [Confined], or nil.
func ConfinedTo(err error) (accounts []string) {
	switch err := err.(type) { //nolint:errorlint // it walks the tree itself, since one match is not enough
	case *Confined:
		return err.Accounts
	case interface{ Unwrap() error }:
		return ConfinedTo(err.Unwrap())
	case interface{ Unwrap() []error }:
		for _, part := range err.Unwrap() {
			some := ConfinedTo(part)
			if accounts = append(accounts, some...); len(some) == 0 {
				return nil
			}
		}
	}
	return accounts
}
