package rpc

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Kind sorts failures by what the caller can do about them.
type Kind int

// The kinds of failure.
const (
	Unreachable Kind = iota // no answer, or none that can be read
	Refused                 // an error that none of the others covers
	OverLimit               // the server wants fewer requests
	OutOfSync               // the server has lost touch with the network
	Unsupported             // the server does not offer the command
	OldAPI                  // the server does not speak that API version
)

// Error is a failure of which more is known than that the server is unreachable.
type Error struct {
	Kind Kind
	// RetryAfter is how long the server asked to be left alone, if it did.
	RetryAfter time.Duration
	text       string
}

func (e *Error) Error() string { return e.text }

// Inspect returns the kind of any error, and the wait that it asks for.
func Inspect(err error) (Kind, time.Duration) {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Kind, e.RetryAfter
	}
	return Unreachable, 0
}

const invalidVersion = "invalid_API_version"

var errTooLarge = &Error{Kind: Refused, text: fmt.Sprintf("its reply is over the limit of %d MiB", MaxReply>>20)}

func (e *Endpoint) refusal(code, message string) *Error {
	err := &Error{Kind: Refused, RetryAfter: retryHint(message), text: "it answered " + e.Quote(code+" "+message)}
	switch code {
	case "slowDown", "tooBusy":
		err.Kind = OverLimit
	case "noNetwork", "notSynced", "noCurrent", "noClosed", "notReady", "amendmentBlocked", "failedToForward":
		err.Kind = OutOfSync
	case "unknownCmd", "unknownCommand", "notImpl", "notSupported", "noPermission", "forbidden":
		err.Kind = Unsupported
	case invalidVersion:
		err.Kind = OldAPI
	}
	if err.RetryAfter > 0 {
		err.Kind = OverLimit
	}
	return err
}

func (e *Endpoint) httpFailure(response *http.Response, body []byte) *Error {
	text := string(body)
	err := &Error{RetryAfter: retryHint(text), text: fmt.Sprintf("it answered HTTP %d %s", response.StatusCode, e.Quote(text))}
	if seconds, bad := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16); bad == nil {
		err.RetryAfter = min(time.Duration(seconds)*time.Second, longestHint)
	}
	switch {
	case response.StatusCode == http.StatusServiceUnavailable, response.StatusCode == http.StatusTooManyRequests:
		err.Kind = OverLimit
	case strings.Contains(text, invalidVersion):
		err.Kind = OldAPI
	}
	return err
}

// longestHint keeps one odd answer from taking a server out of use for long.
const longestHint = time.Minute

var retryIn = regexp.MustCompile(`retry in ~?(\d{1,9}) ?ms`)

func retryHint(message string) time.Duration {
	match := retryIn.FindStringSubmatch(message)
	if match == nil {
		return 0
	}
	ms, _ := strconv.Atoi(match[1])
	return min(time.Duration(ms)*time.Millisecond, longestHint)
}
