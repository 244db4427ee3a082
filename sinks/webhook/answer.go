package webhook

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/sinks/webhook/internal/post"
)

// refusal is the error for an answer that is not a success. leads says where a redirect does.
func refusal(f *Format, answer post.Answer, leads string) error {
	status := answer.Status
	// The receiver's own reason phrase could be any text of any length.
	err := errors.New(strings.TrimSpace(fmt.Sprintf("HTTP %d %s", status, http.StatusText(status))))
	switch {
	case status/100 == 2:
		return fmt.Errorf("%w, which is not a success in the %s format", err, f.Name)
	case status/100 == 3:
		return fmt.Errorf("%w%s; redirects are not followed", err, leads)
	case status == http.StatusTooManyRequests, status == http.StatusServiceUnavailable:
		return retry.After(retryAfter(answer.Header.Get("Retry-After")), err)
	}
	return err
}

// retryAfter reads seconds, whole or not, or a date, and gives 0 for anything else.
func retryAfter(value string) time.Duration {
	for _, layout := range []string{http.TimeFormat, time.RFC850, time.ANSIC, time.RFC1123, time.RFC1123Z, time.RFC3339} {
		if date, err := time.Parse(layout, value); err == nil {
			return time.Until(date)
		}
	}
	// A proxy joins a header that was set twice with a comma.
	first, _, _ := strings.Cut(value, ",")
	seconds, err := strconv.ParseFloat(strings.TrimSuffix(first, "s"), 64)
	if err != nil || !(seconds > 0) {
		return 0
	}
	return time.Duration(min(seconds, math.MaxUint32) * float64(time.Second)) // retry.After caps it further
}
