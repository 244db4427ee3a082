package dashboard

import (
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/typed"
)

// form is what was typed, kept as text so that a refused form comes back as it
// was sent. Fields have the API's names, by which the client's refusals point at them.
type form struct {
	url.Values
	// Problem is the first thing found wrong.
	Problem *pipeline.Error
	// visit is nil for a form that was not sent.
	visit *visit
}

// All returns the values of a field that may have several.
func (f *form) All(name string) []string {
	if f.visit != nil && f.Values.Has(name) {
		f.visit.used[name] = true
	}
	return f.Values[name]
}

// Has reports whether a field was sent.
func (f *form) Has(name string) bool { return len(f.All(name)) > 0 }

// Get returns the value of a field that has one.
func (f *form) Get(name string) string {
	if len(f.All(name)) > 1 && f.visit != nil {
		doubt.Warn(f.visit.ctx, name, "is given more than once, and only the first counts")
	}
	return f.Values.Get(name)
}

// field is what the templates need to draw one input.
type field struct{ Name, Label, Hint, Value, Error string }

// Field returns an input with its value, and with the problem if it is at fault.
func (f *form) Field(name, label, hint string) field {
	in := field{Name: name, Label: label, Hint: hint, Value: f.Get(name)}
	if f.Blames(name) {
		in.Error = f.Problem.Message
	}
	return in
}

// Blames reports whether the problem is in one of the fields.
func (f *form) Blames(names ...string) bool {
	if f.Problem == nil {
		return false
	}
	name := strings.TrimPrefix(f.Problem.Field, "filters.")
	if i := strings.IndexAny(name, "[."); i >= 0 {
		name = name[:i]
	}
	return slices.Contains(names, name)
}

// Chose reports whether a box is ticked or an option selected.
func (f *form) Chose(name, value string) bool { return slices.Contains(f.All(name), value) }

func (f *form) reject(name, message string) {
	if f.Problem == nil {
		f.Problem = &pipeline.Error{Kind: pipeline.ErrInvalid, Field: name, Message: message}
	}
}

func (f *form) err() error {
	if f.Problem == nil {
		return nil
	}
	return f.Problem
}

func (f *form) text(name string) string {
	return strings.TrimSpace(strings.ReplaceAll(f.Get(name), "\r\n", "\n"))
}

func (f *form) list(name string) []string {
	return strings.FieldsFunc(f.Get(name), func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

func (f *form) accountList(name string) []string {
	read := f.visit.d.ReadAccounts
	if read == nil || f.text(name) == "" {
		return f.list(name)
	}
	accounts, err := read(f.visit.ctx, f.Get(name))
	if err != nil {
		f.reject(name, err.Error())
	}
	return accounts
}

// period reads since and until.
func (f *form) period() (since, until time.Time) {
	since, until = f.time("since"), f.time("until")
	doubt.Period(f.visit.ctx, since, until)
	return since, until
}

// optional parses a field, and gives zero for an empty one.
func optional[T any](f *form, name string, parse func(string) (T, error)) (value T) {
	if text := f.text(name); text != "" {
		var err error
		if value, err = parse(text); err != nil {
			f.reject(name, err.Error())
		}
	}
	return value
}

func (f *form) time(name string) time.Time         { return optional(f, name, typed.Time) }
func (f *form) duration(name string) time.Duration { return optional(f, name, typed.Duration) }

func (f *form) tag(name string) *uint32 { return optional(f, name, parseTag) }

func parseTag(text string) (*uint32, error) {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return nil, errors.New("a destination tag is a whole number from 0 to 4294967295")
	}
	return new(uint32(n)), nil
}

// whole reads a number from 1 that fits in the given bits. It takes the commas
// that our own pages put in a ledger index.
func (f *form) whole(name string, bits int) uint64 {
	return optional(f, name, func(text string) (uint64, error) {
		n, err := strconv.ParseUint(strings.ReplaceAll(text, ",", ""), 10, bits)
		if err != nil || n == 0 {
			return 0, errors.New("must be a whole number from 1")
		}
		return n, nil
	})
}

func (v *visit) posted() *form  { return &form{Values: v.r.PostForm, visit: v} }
func (v *visit) queried() *form { return &form{Values: v.r.URL.Query(), visit: v} }

// showForm shows a page with its form, and with the refusal if err is one.
func (v *visit) showForm(p page, err error) error {
	if err == nil {
		return v.show(p)
	}
	refused, ok := errors.AsType[*pipeline.Error](err)
	if !ok {
		return err
	}
	p.Form.Problem = refused
	return v.render(statusOf(err), p)
}
