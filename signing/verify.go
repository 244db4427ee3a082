package signing

import (
	"cmp"
	"crypto/hmac"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Why a request is refused, for [errors.Is].
var (
	ErrUnsigned  = errors.New("the request is not signed")
	ErrSignature = errors.New("the signature does not match")
	ErrTimestamp = errors.New("the signed time is not current")
)

const defaultTolerance = 5 * time.Minute

// Verifier checks the signatures of incoming requests. Printing one shows no
// secret.
type Verifier struct {
	Scheme Scheme
	// Secrets are all accepted, so that one can be rotated without a gap.
	Secrets []string
	// Tolerance is how far a signed time may be from now, either way. The
	// default is five minutes. Schemes that leave the time unsigned ignore it.
	Tolerance time.Duration
	// MaxBody is the most bytes that [Verifier.Middleware] reads. The default
	// is 8 MiB.
	MaxBody int64
}

// Verify returns nil if body, the exact bytes received, was signed with one of
// the secrets. Signatures are compared in constant time.
func (v Verifier) Verify(h http.Header, body []byte) error {
	r, err := v.Scheme.rules()
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(v.Secrets, func(secret string) bool { return len(r.key(secret)) > 0 }) {
		return ErrSecret
	}
	for _, name := range []string{r.signatureHeader, r.timeHeader, r.idHeader} {
		if name != "" && h.Get(name) == "" {
			return fmt.Errorf("%w: it has no %s header", ErrUnsigned, name)
		}
	}
	if !r.matches(v.Secrets, h, body) {
		return ErrSignature
	}
	if r.timeHeader == "" {
		return nil
	}
	return v.checkTime(h.Get(r.timeHeader))
}

func (r *rules) matches(secrets []string, h http.Header, body []byte) bool {
	offered := []string{h.Get(r.signatureHeader)}
	if r.several {
		offered = strings.Fields(offered[0])
	}
	for _, secret := range secrets {
		want := []byte(r.sign(secret, h.Get(r.idHeader), h.Get(r.timeHeader), body))
		for _, got := range offered {
			if len(want) > 0 && hmac.Equal([]byte(got), want) {
				return true
			}
		}
	}
	return false
}

func (v Verifier) checkTime(stamp string) error {
	seconds, err := strconv.ParseUint(stamp, 10, 40)
	if err != nil {
		return fmt.Errorf("%w: %.40q is not in Unix seconds", ErrTimestamp, stamp)
	}
	tolerance := cmp.Or(v.Tolerance, defaultTolerance)
	if off := time.Since(time.Unix(int64(seconds), 0)).Abs(); off > tolerance {
		return fmt.Errorf("%w: it is %s from this clock, and %s is allowed", ErrTimestamp, off.Round(time.Second), tolerance)
	}
	return nil
}

// String names the scheme only.
func (v Verifier) String() string { return fmt.Sprintf("verifier(%s)", cmp.Or(v.Scheme, XRNotify)) }

// GoString is String, for the %#v verb.
func (v Verifier) GoString() string { return v.String() }
