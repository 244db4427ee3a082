package rest

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"slices"
	"strconv"

	"github.com/danielgtaylor/huma/v2"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
)

const (
	// warningHeader carries the warnings of an answer that has no body.
	warningHeader = "X-XRNotify-Warning"
	maxWarnings   = 50
)

// writeAnswer writes a success, with its warnings if there are any.
func writeAnswer(w http.ResponseWriter, status int, out any, warnings []pipeline.Warning) error {
	if more := len(warnings) - maxWarnings; more > 0 {
		warnings = append(warnings[:maxWarnings], pipeline.Warning{Message: fmt.Sprintf("there are %d more warnings", more)})
	}
	if _, empty := out.(None); empty {
		for _, warning := range warnings {
			w.Header().Add(warningHeader, strconv.QuoteToASCII(warning.String()))
		}
		w.WriteHeader(status)
		return nil
	}
	body, err := encode(out)
	if err != nil {
		return err
	}
	if object, ok := bytes.CutSuffix(body, []byte("}\n")); ok && len(warnings) > 0 {
		list, _ := encode(Each(warnings, func(w pipeline.Warning) Detail { return Detail(w) })) // strings always encode
		body = slices.Concat(object, []byte(`,"warnings":`), bytes.TrimSpace(list), []byte("}\n"))
	}
	write(w, status, body)
	return nil
}

// describeWarnings adds to an answer's schema what writeAnswer may add to it.
func describeWarnings(answer *huma.Schema, schemas huma.Registry) {
	answer.Properties["warnings"] = &huma.Schema{
		Type: huma.TypeArray, Items: schemas.Schema(reflect.TypeFor[Detail](), true, ""),
		Description: "Input that was accepted, but will not do what it seems to say. Absent if there is none.",
	}
}

// warnOfBody is for a route that takes no body.
func warnOfBody(r *http.Request) {
	if r.Body == nil {
		return
	}
	start, _ := io.ReadAll(io.LimitReader(r.Body, 256)) // what could not be read is ignored too
	if text := string(bytes.Join(bytes.Fields(start), nil)); text != "" && text != "{}" && text != "null" {
		doubt.Warn(r.Context(), "body", "was ignored: this route takes none")
	}
}

// warnOfBlank is for an optional field, in which a blank, as from a variable that
// was never set, acts as the default. The tag "blank" says what follows from
// that, or is "-" where nothing does. Only with it is an empty list a blank. A
// null is none where the document offers it.
func (d *decoder) warnOfBlank(data []byte, field reflect.StructField, path string) {
	outcome := field.Tag.Get("blank")
	offersNull := field.Tag.Get("nullable") == "true" || reflect.PointerTo(field.Type).Implements(reflect.TypeFor[optional]())
	is := "empty"
	switch {
	case outcome == "-":
		return
	case string(data) == "null" && !offersNull:
		is = "null"
	case data[0] == '"' && isBlankText(data):
	case data[0] == '[' && outcome != "" && len(bytes.TrimSpace(data[1:len(data)-1])) == 0:
	default:
		return
	}
	doubt.Warn(d.ctx, path, "is %s, so %s", is, cmp.Or(outcome, "the default applies"))
}
