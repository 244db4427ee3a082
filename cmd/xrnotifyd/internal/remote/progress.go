package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

type replayJob struct {
	ID            string `json:"job_id"`
	Status, Error string
	Progress      float64
	Processed     int64  `json:"processed_events"`
	Failed        int64  `json:"failed_events"`
	LedgerDone    uint64 `json:"ledger_done"`
	LedgerMax     uint64 `json:"ledger_max"`
}

// showReplay prints the job that a request answers with, if asked to at its end.
func (c *Connection) showReplay(ctx context.Context, out *terminal.Streams, r request, wait bool) error {
	if !wait {
		return c.show(ctx, out, r)
	}
	answer, err := c.call(ctx, r)
	if err != nil {
		return err
	}
	job, answer, err := c.follow(ctx, answer, newProgressBar(out.Err))
	if err != nil {
		if ctx.Err() != nil {
			err = errors.New("interrupted")
		}
		return fmt.Errorf("%w\nThe replay goes on; see it with: xrnotifyd replay get --wait %s\nStop it with: xrnotifyd replay cancel %[2]s", err, terminal.Safe(job.ID))
	}
	switch err := c.print(out, answer); {
	case err != nil:
		return err
	case job.Status != "completed":
		return fmt.Errorf("the replay did not complete: %s", terminal.Safe(strings.TrimSuffix(job.Status+": "+job.Error, ": ")))
	case job.Failed > 0:
		return fmt.Errorf("the replay missed %d: ids that are not in the event log, or transactions that could not be classified", job.Failed)
	}
	return nil
}

func (c *Connection) follow(ctx context.Context, answer json.RawMessage, bar *progressBar) (job replayJob, _ json.RawMessage, err error) {
	defer bar.end()
	for wait := 50 * time.Millisecond; ; wait = min(2*wait, time.Second) {
		if err := json.Unmarshal(answer, &job); err != nil {
			return job, nil, fmt.Errorf("read the replay: %w", err)
		}
		bar.draw(job)
		if job.Status != "queued" && job.Status != "running" {
			return job, answer, nil
		}
		if err := pause(ctx, wait); err != nil {
			return job, nil, err
		}
		if answer, err = c.callPatiently(ctx, get(at(replayPath, job.ID))); err != nil {
			return job, nil, err
		}
	}
}

// progressBar redraws one line on a terminal, and in a log writes a line for
// each step of the bar.
type progressBar struct {
	w       io.Writer
	inPlace bool
	drawn   string
}

func newProgressBar(w io.Writer) *progressBar {
	bar := &progressBar{w: w}
	if file, ok := w.(*os.File); ok {
		info, err := file.Stat()
		bar.inPlace = err == nil && info.Mode()&fs.ModeCharDevice != 0
	}
	return bar
}

func (b *progressBar) draw(job replayJob) {
	const width = 30
	done := min(max(job.Progress, 0), 1)
	bar := fmt.Sprintf("%-9s [%-*s]", terminal.Safe(job.Status), width, strings.Repeat("#", int(done*width)))
	line := fmt.Sprintf("%s %3d%%  %d events", bar, int(done*100), job.Processed)
	if job.LedgerDone != 0 {
		line += fmt.Sprintf(", ledger %d of %d", job.LedgerDone, job.LedgerMax)
	}
	if b.inPlace {
		fmt.Fprint(b.w, "\r", line)
	} else if bar != b.drawn {
		fmt.Fprintln(b.w, line)
	}
	b.drawn = bar
}

func (b *progressBar) end() {
	if b.inPlace {
		fmt.Fprintln(b.w)
	}
}
