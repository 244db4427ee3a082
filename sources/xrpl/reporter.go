package xrpl

import (
	"context"
	"log/slog"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// reporter passes every change of status to the feed, and logs each kind of
// status at most once a minute: trouble for as long as it lasts, good news only
// when it is news.
type reporter struct {
	feed   pipeline.Feed
	logger *slog.Logger

	status   pipeline.SourceStatus
	logged   headline
	loggedAt map[headline]time.Time
}

type headline struct {
	state pipeline.SourceState
	level slog.Level
}

func (r *reporter) report(d diagnosis) {
	status := pipeline.SourceStatus{State: d.state, Server: d.server, Error: d.problem}
	if d.advice != "" {
		status.Error += ". " + d.advice
	}
	if status != r.status {
		r.status = status
		r.feed.Report(status)
	}

	h := headline{d.state, slog.LevelInfo}
	switch {
	case d.state == pipeline.SourceStuck:
		h.level = slog.LevelError
	case d.problem != "":
		h.level = slog.LevelWarn
	case h == r.logged:
		return
	case r.logged.state == pipeline.SourceStuck && d.state != pipeline.SourceConnecting:
		// A recovery is always logged, and so is the next time it sticks.
		r.loggedAt = nil
	}
	if time.Since(r.loggedAt[h]) < time.Minute {
		return
	}
	if r.loggedAt == nil {
		r.loggedAt = map[headline]time.Time{}
	}
	r.logged, r.loggedAt[h] = h, time.Now()

	attrs := []slog.Attr{slog.String("state", string(d.state))}
	if d.server != "" {
		attrs = append(attrs, slog.String("server", d.server), slog.Uint64("next_ledger", d.ledger))
	}
	if status.Error != "" {
		attrs = append(attrs, slog.String("error", status.Error))
	}
	r.logger.LogAttrs(context.Background(), h.level, "XRPL source", attrs...)
}
