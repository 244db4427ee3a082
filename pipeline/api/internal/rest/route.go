// Package rest turns typed operations into HTTP routes, with the conventions
// that the API's faces share: keys, rate limits, input, errors and OpenAPI.
//
// huma describes the routes, but does not serve them: its refusals go through
// package variables that belong to the host, and it decodes a whole body into
// floats and maps before any limit of ours could apply.
package rest

import (
	"context"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Face is a set of routes with one OpenAPI document.
type Face struct {
	Title        string
	DocumentPath string
	Routes       []Route
}

// Access says who may call a route. It is the text that the documents show.
type Access string

// The kinds of access other than by scope.
const (
	Public   Access = "no key"
	AnyKey   Access = "any key"
	Operator Access = "operator"
)

const scopeSeparator = " or "

// Scope is access for a principal with any one of the scopes.
func Scope(scopes ...pipeline.Scope) Access {
	names := make([]string, len(scopes))
	for i, s := range scopes {
		names[i] = string(s)
	}
	return Access(strings.Join(names, scopeSeparator))
}

// check runs before the input is read, though the client checks again, so that
// a caller without the scope learns nothing from how its input is judged.
func (a Access) check(who pipeline.Principal) error {
	can := func(name string) bool { return who.Can(pipeline.Scope(name)) }
	switch {
	case who.Tenant == "":
		return forbidden("the caller has no tenant")
	case a == AnyKey, who.IsOperator(), a != Operator && slices.ContainsFunc(strings.Split(string(a), scopeSeparator), can):
		return nil
	case a == Operator:
		return forbidden("this is for the operator only: an admin of the tenant " + pipeline.DefaultTenant)
	}
	return forbidden("this needs the scope " + string(a))
}

// Route is one operation.
type Route struct {
	// Pattern is a method and a path, as for [http.ServeMux].
	Pattern string
	ID      string
	Summary string
	Access  Access
	// Statuses are those of success, the usual one first. Empty means 200.
	Statuses []int
	// Refusals are the statuses of failure that not every route has.
	Refusals []int

	input, output reflect.Type
	serve         func(http.ResponseWriter, *http.Request, *pipeline.Client) error
}

// None is the input or the output of a route that has none.
type None struct{}

// statusChooser is an output that picks among its route's Statuses.
type statusChooser interface{ HTTPStatus() int }

// Define completes a route with its handler. The input's fields are tagged
// "path" or "query", or named Body. A body may be absent if none of its fields
// is required. The answer gains the warnings that the handler's context was given.
func Define[In, Out any](route Route, handle func(context.Context, *pipeline.Client, In) (Out, error)) Route {
	route.input, route.output = reflect.TypeFor[In](), reflect.TypeFor[Out]()
	if len(route.Statuses) == 0 {
		route.Statuses = []int{http.StatusOK}
	}
	route.serve = func(w http.ResponseWriter, r *http.Request, c *pipeline.Client) error {
		var in In
		ctx, warnings := pipeline.CollectWarnings(r.Context())
		if err := readInput(r.WithContext(ctx), reflect.ValueOf(&in).Elem(), route.Access == Public); err != nil {
			return err
		}
		out, err := handle(ctx, c, in)
		if err != nil {
			return err
		}
		status := route.Statuses[0]
		if chooser, ok := any(out).(statusChooser); ok {
			status = chooser.HTTPStatus()
		}
		return writeAnswer(w, status, out, warnings())
	}
	return route
}

// Delegate completes a route with a handler that answers in plain text.
func Delegate(route Route, handler http.Handler) Route {
	route.input, route.Statuses = reflect.TypeFor[None](), []int{http.StatusOK}
	route.serve = func(w http.ResponseWriter, r *http.Request, _ *pipeline.Client) error {
		handler.ServeHTTP(w, r)
		return nil
	}
	return route
}
