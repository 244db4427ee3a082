package v1

import (
	"context"
	"encoding/json"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

func quarantineRoutes() []rest.Route {
	return []rest.Route{
		rest.Define(rest.Route{Pattern: "GET /v1/quarantine", ID: "listQuarantine", Summary: "List transactions that could not be classified", Access: rest.Operator}, listQuarantine),
		rest.Define(rest.Route{Pattern: "POST /v1/quarantine/retry", ID: "retryQuarantine", Summary: "Classify them again", Access: rest.Operator,
			Refusals: []int{http.StatusConflict}}, retryQuarantine),
	}
}

type quarantinedTransaction struct {
	TxHash      string          `json:"tx_hash"`
	LedgerIndex uint64          `json:"ledger_index"`
	Cause       string          `json:"cause"`
	Transaction json.RawMessage `json:"transaction" doc:"As the source gave it; a string if that is not JSON."`
	CreatedAt   time.Time       `json:"created_at"`
}

func showQuarantined(q pipeline.QuarantinedRecord) quarantinedTransaction {
	data := q.Record.Data
	if !json.Valid(data) || !utf8.Valid(data) {
		data, _ = json.Marshal(string(data)) // a string always encodes
	}
	return quarantinedTransaction{q.Record.ID, q.Record.LedgerIndex, q.Cause, data, q.StoredAt.UTC()}
}

func listQuarantine(ctx context.Context, c *pipeline.Client, in rest.Paging) (rest.List[quarantinedTransaction], error) {
	page, err := c.Quarantine(ctx, pipeline.Paging(in))
	return rest.ListOf(page, showQuarantined), err
}

type quarantineCount struct {
	Released  int `json:"released"`
	Remaining int `json:"remaining"`
}

func retryQuarantine(ctx context.Context, c *pipeline.Client, _ rest.None) (quarantineCount, error) {
	released, remaining, err := c.RetryQuarantine(ctx)
	return quarantineCount{released, remaining}, err
}
