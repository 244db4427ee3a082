package rest

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Failure is the body of every answer that is not a success.
type Failure struct {
	Error Problem `json:"error"`
}

// Problem is a refusal as the caller sees it.
type Problem struct {
	Code       string   `json:"code"`
	Message    string   `json:"message"`
	Status     int      `json:"status"`
	RequestID  string   `json:"request_id"`
	Details    []Detail `json:"details,omitempty" nullable:"false" doc:"The inputs at fault."`
	RetryAfter int      `json:"retry_after,omitempty" doc:"Seconds to wait, on rate_limit_exceeded."`
}

// Detail is what is wrong with one input.
type Detail struct {
	Field   string `json:"field"`
	Message string `json:"message"`
}

func (p *Problem) Error() string { return p.Message }

// Refuse returns an error that is shown to the caller as it is.
func Refuse(status int, code, message string) error {
	return &Problem{Status: status, Code: code, Message: message}
}

// Invalid returns a validation error about one field.
func Invalid(field, message string) error { return faults{{field, message}}.err() }

func forbidden(message string) error  { return Refuse(http.StatusForbidden, "forbidden", message) }
func badRequest(message string) error { return Refuse(http.StatusBadRequest, "bad_request", message) }

// faults collects what is wrong with a request, up to a number worth reading.
type faults []Detail

func (f faults) full() bool { return len(f) >= 20 }

func (f *faults) add(field, message string) {
	const maxField = 200
	if len(field) > maxField {
		field = field[:maxField] + "…"
	}
	if !f.full() {
		*f = append(*f, Detail{field, message})
	}
}

func (f faults) err() error {
	if len(f) == 0 {
		return nil
	}
	lines := make([]string, len(f))
	for i, d := range f {
		lines[i] = d.Field + ": " + d.Message
	}
	return &Problem{Status: http.StatusBadRequest, Code: "validation_error", Message: strings.Join(lines, "; "), Details: f}
}

var kinds = []struct {
	kind   error
	status int
	code   string
}{
	{pipeline.ErrInvalid, http.StatusBadRequest, "validation_error"},
	{pipeline.ErrUnauthorized, http.StatusUnauthorized, "unauthorized"},
	{pipeline.ErrForbidden, http.StatusForbidden, "forbidden"},
	{pipeline.ErrNotFound, http.StatusNotFound, "not_found"},
	{pipeline.ErrConflict, http.StatusConflict, "conflict"},
	{pipeline.ErrTooLarge, http.StatusRequestEntityTooLarge, "payload_too_large"},
}

// refusal returns what the caller may be told of an error, if anything.
func refusal(err error) (Problem, bool) {
	if p, ok := errors.AsType[*Problem](err); ok {
		return *p, true
	}
	for _, k := range kinds {
		if !errors.Is(err, k.kind) {
			continue
		}
		// Only a pipeline.Error promises that its text is safe to show.
		p := Problem{Status: k.status, Code: k.code, Message: k.kind.Error()}
		if e, ok := errors.AsType[*pipeline.Error](err); ok {
			p.Code, p.Message = cmp.Or(e.Code, p.Code), e.Error()
			if e.Field != "" {
				p.Details = []Detail{{e.Field, e.Message}}
			}
		}
		switch p.Code {
		case "invalid_url", "ssrf_blocked", "unsupported_event_type":
			p.Status = http.StatusUnprocessableEntity
		}
		return p, true
	}
	return Problem{}, false
}

func (h *handler) fail(w http.ResponseWriter, r *http.Request, err error) {
	id := w.Header().Get(requestIDHeader)
	p, known := refusal(err)
	if !known {
		level := slog.LevelError
		if r.Context().Err() != nil {
			level = slog.LevelDebug // the caller has left
		}
		h.Logger.Log(r.Context(), level, "an API request failed", "request_id", id, "route", r.Pattern, "error", err)
		p = Problem{Status: http.StatusInternalServerError, Code: "internal_error", Message: "the request failed; the server's log has the cause under this request_id"}
	}
	p.RequestID = id
	if p.Status == http.StatusUnauthorized && h.Authenticate == nil {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	_ = writeAnswer(w, p.Status, Failure{p}, nil) // strings and numbers always encode
}
