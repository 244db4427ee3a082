package webhook

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
)

const (
	// bodyPatience is how long a body may take once the status has decided the
	// outcome.
	bodyPatience = time.Second
	// maxDrain is how much of a body is read and dropped to keep its connection.
	maxDrain = 64 << 10
)

// readAnswer returns as much of the start of the body as comes promptly. A body
// that fails does not change the outcome, so there is no error.
func readAnswer(response *http.Response, hangUp func()) []byte {
	// The body of a 101 is the bare connection, which hangUp does not reach.
	if response.ContentLength == 0 || response.StatusCode == http.StatusSwitchingProtocols {
		return nil
	}
	defer time.AfterFunc(bodyPatience, hangUp).Stop()
	size := int64(pipeline.MaxReceiptBody)
	if response.ContentLength > 0 {
		size = min(size, response.ContentLength)
	}
	head := make([]byte, size)
	n, err := io.ReadFull(response.Body, head)
	if err == nil && size != response.ContentLength && response.ContentLength <= maxDrain {
		_, _ = io.CopyN(io.Discard, response.Body, maxDrain)
	}
	return head[:n]
}

// refusal is the error for an answer that is not a success.
func refusal(f *Format, response *http.Response) error {
	status := response.StatusCode
	// The receiver's own reason phrase could be any text of any length.
	err := errors.New(strings.TrimSpace(fmt.Sprintf("HTTP %d %s", status, http.StatusText(status))))
	switch {
	case status/100 == 2:
		return fmt.Errorf("%w, which is not a success in the %s format", err, f.Name)
	case status/100 == 3:
		return fmt.Errorf("%w; redirects are not followed", err)
	case status == http.StatusTooManyRequests, status == http.StatusServiceUnavailable:
		return retry.After(retryAfter(response.Header.Get("Retry-After")), err)
	}
	return err
}

// retryAfter reads seconds or a date, and gives 0 for anything else.
func retryAfter(value string) time.Duration {
	// Out of range, ParseUint gives its largest value, which retry.After caps.
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second
	}
	if date, err := http.ParseTime(value); err == nil {
		return time.Until(date)
	}
	return 0
}
