package v1

import (
	"cmp"
	"context"
	"net/http"
	"regexp"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

// readyTimeout keeps a probe from hanging with the database.
const readyTimeout = 5 * time.Second

func statusRoutes(p *pipeline.Pipeline, version string) []rest.Route {
	return []rest.Route{
		rest.Define(rest.Route{Pattern: "GET /v1/status", ID: "getStatus", Summary: "Whether events flow", Access: rest.AnyKey},
			func(ctx context.Context, c *pipeline.Client, _ rest.None) (status, error) {
				s, err := c.Status(ctx)
				return showStatus(s, version), err
			}),
		rest.Define(rest.Route{Pattern: "GET /healthz", ID: "getHealth", Summary: "The process is alive", Access: rest.Public},
			func(context.Context, *pipeline.Client, rest.None) (probe, error) { return probe{"ok"}, nil }),
		rest.Define(rest.Route{Pattern: "GET /readyz", ID: "getReadiness", Summary: "The database takes writes, routing works and the source is not stuck", Access: rest.Public,
			Refusals: []int{http.StatusServiceUnavailable}},
			func(ctx context.Context, c *pipeline.Client, _ rest.None) (probe, error) {
				return probe{"ok"}, checkReady(ctx, p, c.Principal())
			}),
	}
}

type probe struct {
	Status string `json:"status" enum:"ok"`
}

func checkReady(ctx context.Context, p *pipeline.Pipeline, who pipeline.Principal) error {
	ctx, cancel := context.WithTimeout(ctx, readyTimeout)
	defer cancel()
	err := p.Ready(ctx)
	if err == nil {
		return nil
	}
	message := err.Error()
	if !who.IsOperator() {
		message = cmp.Or(publicCause.FindString(message), "not ready") + "; the operator's key shows more"
	}
	return rest.Refuse(http.StatusServiceUnavailable, "not_ready", message)
}

// publicCause is the part of a cause that anyone may read. What follows it can
// name servers, paths and database users.
var publicCause = regexp.MustCompile(`^(the (pipeline|database|source)|events) [a-z, ]+`)

type status struct {
	Source      sourceStatus `json:"source"`
	Backlog     int64        `json:"backlog" doc:"The tenant's waiting deliveries; for the operator, everyone's."`
	Quarantined int64        `json:"quarantined"`
	Version     string       `json:"version"`
}

type sourceStatus struct {
	State       pipeline.SourceState  `json:"state" enum:"connecting,catching_up,following,stuck,finished,standby,none"`
	Server      *string               `json:"server"`
	Network     *string               `json:"network"`
	LedgerIndex uint64                `json:"ledger_index" doc:"The checkpoint; 0 before the first ledger."`
	LagSeconds  *int64                `json:"lag_seconds" doc:"Since that ledger closed."`
	Verified    pipeline.Verification `json:"verified" enum:"none,hashes,quorum" doc:"How the newest ledger was checked; none before the first."`
	Error       *string               `json:"error"`
}

func showStatus(s pipeline.Status, version string) status {
	source := sourceStatus{
		State: s.Source.State, Server: rest.OrNull(s.Source.Server), Network: rest.OrNull(s.Network),
		LedgerIndex: s.Checkpoint.LedgerIndex, Verified: cmp.Or(s.Verified, pipeline.VerifiedNone), Error: rest.OrNull(s.Source.Error),
	}
	if !s.ClosedAt.IsZero() {
		source.LagSeconds = new(int64(max(time.Since(s.ClosedAt), 0) / time.Second))
	}
	return status{source, s.Backlog, s.Quarantined, version}
}
