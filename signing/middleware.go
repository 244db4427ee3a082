package signing

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
)

const defaultMaxBody = 8 << 20

// Middleware passes on only the requests that verify, with the body still to
// be read. It answers 401 to the others, 413 to a body over the limit, and 500
// if the verifier itself has no usable secret or an unknown scheme.
func (v Verifier) Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, cmp.Or(v.MaxBody, defaultMaxBody)))
		if err != nil {
			status := http.StatusBadRequest
			if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
				status = http.StatusRequestEntityTooLarge
			}
			http.Error(w, "read the body: "+err.Error(), status)
			return
		}
		switch err := v.Verify(r.Header, body); {
		case err == nil:
			verified := *r
			verified.Body = io.NopCloser(bytes.NewReader(body))
			next.ServeHTTP(w, &verified)
		case errors.Is(err, ErrUnsigned), errors.Is(err, ErrSignature), errors.Is(err, ErrTimestamp):
			http.Error(w, err.Error(), http.StatusUnauthorized)
		default:
			http.Error(w, "the receiver cannot verify: "+err.Error(), http.StatusInternalServerError)
		}
	})
}
