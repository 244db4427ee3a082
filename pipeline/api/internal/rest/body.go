package rest

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/jsondepth"
)

const maxBody = 8 << 20

var errTooLarge = Refuse(http.StatusRequestEntityTooLarge, "payload_too_large", "the request body is over the limit of 8 MiB")

// readBody returns a valid JSON object, which is empty for an absent body.
func readBody(r *http.Request) ([]byte, error) {
	data, err := readWithinLimits(r)
	if err != nil {
		return nil, err
	}
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	trimmed := bytes.TrimSpace(data)
	switch {
	case len(trimmed) == 0:
		return []byte("{}"), nil
	case !utf8.Valid(data) || bytes.IndexByte(data, 0) >= 0:
		return nil, badRequest("the request body is not UTF-8 text; save it as UTF-8")
	case !json.Valid(data):
		err := json.Unmarshal(data, new(None))
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			err = fmt.Errorf("line %d: %w", 1+bytes.Count(data[:max(syntax.Offset-1, 0)], []byte("\n")), err)
		}
		return nil, badRequest(fmt.Sprintf("the request body is not JSON: %v", err))
	case trimmed[0] != '{':
		return nil, badRequest("the request body must be a JSON object")
	}
	return trimmed, nil
}

// readWithinLimits reads in steps that double, so that a fault near the start
// is refused without the rest, and all the checks together stay linear.
func readWithinLimits(r *http.Request) ([]byte, error) {
	if r.ContentLength > maxBody {
		return nil, errTooLarge
	}
	if r.Body == nil {
		return nil, nil
	}
	var data bytes.Buffer
	for step := 4096; ; step = min(data.Len(), maxBody+1-data.Len()) {
		_, err := io.CopyN(&data, r.Body, int64(step))
		_, hostLimit := errors.AsType[*http.MaxBytesError](err)
		switch {
		case data.Len() > maxBody:
			return nil, errTooLarge
		case hostLimit:
			return nil, Refuse(http.StatusRequestEntityTooLarge, "payload_too_large", "the request body is over this server's limit")
		case jsondepth.TooDeep(data.Bytes()):
			return nil, badRequest(fmt.Sprintf("the request body is nested deeper than %d levels", jsondepth.Limit))
		case errors.Is(err, io.EOF):
			return data.Bytes(), nil
		case err != nil:
			return nil, badRequest("the request body was cut short")
		}
	}
}
