package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

// refusal is the API's error.
type refusal struct {
	Code, Message string
	Status        int
	RequestID     string `json:"request_id"`
	RetryAfter    int    `json:"retry_after"`
	Details       []struct{ Field, Message string }
}

func (r *refusal) Error() string {
	lines := []string{r.Message}
	if len(r.Details) > 0 {
		lines = nil
	}
	for _, d := range r.Details {
		lines = append(lines, d.Field+": "+d.Message)
	}
	if r.Code == "unauthorized" {
		lines[0] += ": give --key, or set XRNOTIFY_KEY"
	}
	for i, line := range lines {
		lines[i] = terminal.Safe(line)
	}
	return strings.Join(lines, "\n") + terminal.Safe(fmt.Sprintf(" (%d %s, %s)", r.Status, r.Code, r.RequestID))
}

// callPatiently is for the later calls of a series, which wait out the rate
// limit rather than lose the work so far.
func (c *Connection) callPatiently(ctx context.Context, r request) (json.RawMessage, error) {
	for {
		answer, err := c.call(ctx, r)
		refused, ok := errors.AsType[*refusal](err)
		if !ok || refused.RetryAfter <= 0 {
			return answer, err
		}
		if err := pause(ctx, time.Duration(refused.RetryAfter)*time.Second); err != nil {
			return nil, err
		}
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
