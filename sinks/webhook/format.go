package webhook

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/signing"
)

const defaultFormat = "xrnotify"

// Format is what one kind of receiver expects. Name, Body and Sign are
// required. The functions are called concurrently.
type Format struct {
	// Name is what an endpoint selects it by: lower-case letters, digits,
	// dashes and underscores.
	Name string
	// Body returns the bytes to send, within the limits that
	// [pipeline.EndpointSink] sets. An error fails the delivery for good.
	Body func(d pipeline.Delivery) ([]byte, error)
	// Sign sets the format's headers, signature included, for one attempt. It
	// is also tried on an empty event when an endpoint is saved: an error then
	// refuses the secret, and the headers it sets cannot be custom ones.
	Sign func(h http.Header, d pipeline.Delivery, body []byte) error
	// Success says whether a status means that the event was taken. The
	// default is any 2xx.
	Success func(status int) bool
	// Timeout and Schedule apply to subscriptions that set none. Zero values
	// leave the choice to the pipeline.
	Timeout  time.Duration
	Schedule retry.Schedule
	// NewSecret makes the secret of an endpoint that brings none. The default
	// is [signing.NewSecret].
	NewSecret func() string
}

var (
	builtInFormats = []Format{xrnotifyFormat, contractFormat, custodyFormat, xummFormat}
	formatName     = regexp.MustCompile(`^[a-z0-9_-]+$`)
)

// indexFormats returns the built-in formats and the host's, by name and with
// their defaults filled in.
func indexFormats(own []Format) (map[string]*Format, error) {
	index := make(map[string]*Format)
	for _, f := range slices.Concat(builtInFormats, own) {
		switch {
		case !formatName.MatchString(f.Name):
			return nil, fmt.Errorf("format %q: a name is lower-case letters, digits, dashes and underscores", f.Name)
		case index[f.Name] != nil:
			return nil, fmt.Errorf("format %q: the name is taken", f.Name)
		case f.Body == nil || f.Sign == nil:
			return nil, fmt.Errorf("format %q: Body and Sign are required", f.Name)
		}
		if f.Success == nil {
			f.Success = func(status int) bool { return status/100 == 2 }
		}
		if f.NewSecret == nil {
			f.NewSecret = signing.NewSecret
		}
		index[f.Name] = &f
	}
	return index, nil
}

// signingTime is the time that the attempt's history has, so that its headers can be shown again.
func signingTime(d pipeline.Delivery) time.Time {
	if d.StartedAt.IsZero() {
		return time.Now()
	}
	return d.StartedAt
}

// milliseconds writes a time as JavaScript's toISOString does.
func milliseconds(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
