package rest

import (
	"reflect"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/typed"
)

// Duration is written as "90s", "1h30m" or "7d".
type Duration time.Duration

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) {
	return []byte(typed.FormatDuration(time.Duration(d))), nil
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := typed.Duration(string(text))
	*d = Duration(parsed)
	return err
}

// Moment is an input: an RFC 3339 time with any offset, or a bare date.
type Moment time.Time

// UnmarshalText implements [encoding.TextUnmarshaler].
func (m *Moment) UnmarshalText(text []byte) error {
	parsed, err := typed.Time(string(text))
	if err == nil && parsed.IsZero() {
		parsed = parsed.Add(time.Millisecond) // the zero time would mean no bound
	}
	*m = Moment(parsed)
	return err
}

// Optional is a field of a body that tells absent from null, which leaves Value zero.
type Optional[T any] struct {
	Given bool
	Value T
}

// Apply stores the value, if the field was given.
func (o Optional[T]) Apply(to *T) {
	if o.Given {
		*to = o.Value
	}
}

// Schema implements [huma.SchemaProvider].
func (Optional[T]) Schema(r huma.Registry) *huma.Schema {
	s := huma.SchemaFromType(r, reflect.TypeFor[T]())
	s.Nullable = true
	return s
}

type optional interface{ give() reflect.Value }

func (o *Optional[T]) give() reflect.Value {
	o.Given = true
	return reflect.ValueOf(&o.Value).Elem()
}
