package rpc

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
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
	Lacking                 // the server says that it does not have the ledger
	OutOfRange              // account_tx cannot search some of the ledgers, at either end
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
	err := &Error{Kind: Refused, RetryAfter: retryHint(code + " " + message), text: "it answered " + e.Quote(code+" "+message)}
	switch code {
	case "slowDown", "tooBusy":
		err.Kind = OverLimit
	case "noNetwork", "notSynced", "noCurrent", "noClosed", "notReady", "amendmentBlocked", "failedToForward":
		err.Kind = OutOfSync
	case "unknownCmd", "unknownCommand", "notImpl", "notSupported", "notEnabled", "noPermission", "forbidden":
		err.Kind = Unsupported
	case "actNotFound": // rippled and Clio search whether or not the account exists; this proves nothing about its past
		err.Kind = Unsupported
	case "lgrIdxMalformed", "lgrIdxsInvalid", "invalidLgrRange":
		err.Kind = OutOfRange
	case invalidVersion:
		err.Kind = OldAPI
	case "lgrNotFound", "ledgerNotFound":
		err.Kind = Lacking
	}
	if err.RetryAfter > 0 {
		err.Kind = OverLimit
	}
	return err
}

func (e *Endpoint) httpFailure(response *http.Response, body []byte) *Error {
	text := string(body)
	err := &Error{RetryAfter: retryHint(text), text: fmt.Sprintf("it answered HTTP %d %s", response.StatusCode, e.Quote(text))}
	header := response.Header.Get("Retry-After")
	err.RetryAfter = max(err.RetryAfter, retryHint("retry in "+header+"s"))
	if at, bad := http.ParseTime(header); bad == nil {
		err.RetryAfter = max(err.RetryAfter, time.Until(at))
	}
	switch {
	case err.RetryAfter > 0, response.StatusCode == http.StatusServiceUnavailable, response.StatusCode == http.StatusTooManyRequests:
		err.Kind = OverLimit
	case strings.Contains(text, invalidVersion):
		err.Kind = OldAPI
	}
	return err
}

var retryIn = regexp.MustCompile(`(?i)retry (?:in|after) ~?(\d{1,9}(?:\.\d{1,9})?) ?(ms|s)`)

// retryHint returns the wait that a text asks for, however long it is.
func retryHint(message string) time.Duration {
	match := retryIn.FindStringSubmatch(message)
	if match == nil {
		return 0
	}
	wait, _ := time.ParseDuration(match[1] + strings.ToLower(match[2])) // the pattern admits no other
	return wait
}
