package v1

import (
	"context"
	"math"
	"net/http"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

func deliveryRoutes() []rest.Route {
	read, write := rest.Scope(pipeline.ScopeDeliveriesRead), rest.Scope(pipeline.ScopeDeliveriesWrite)
	noWebhook := []int{http.StatusNotFound}
	return []rest.Route{
		rest.Define(rest.Route{Pattern: "GET /v1/deliveries", ID: "listDeliveries", Summary: "List deliveries", Access: read,
			Refusals: []int{http.StatusNotFound, http.StatusUnprocessableEntity}}, listDeliveries),
		rest.Define(rest.Route{Pattern: "GET /v1/deliveries/{id}", ID: "getDelivery", Summary: "Read a delivery with its attempts", Access: read}, getDelivery),
		rest.Define(rest.Route{Pattern: "POST /v1/deliveries/{id}/retry", ID: "retryDelivery", Summary: "Retry a delivery, with a fresh schedule", Access: write,
			Refusals: []int{http.StatusConflict}}, retryDelivery),
		rest.Define(rest.Route{Pattern: "POST /v1/deliveries/retry", ID: "retryFailed", Summary: "Retry all that failed", Access: write, Refusals: noWebhook}, retryFailed),
		rest.Define(rest.Route{Pattern: "GET /v1/deliveries/stats", ID: "getStats", Summary: "Count deliveries by outcome", Access: read, Refusals: noWebhook}, getStats),
	}
}

type deliveryQuery struct {
	WebhookID string                  `query:"webhook_id"`
	EventID   string                  `query:"event_id"`
	EventType string                  `query:"event_type" doc:"A name or a wildcard."`
	Status    pipeline.DeliveryStatus `query:"status" enum:"pending,retrying,delivered,failed"`
	Since     rest.Moment             `query:"since" doc:"Created after this time or date."`
	Until     rest.Moment             `query:"until" doc:"Created before this time or date."`
	Clues
	rest.Paging
}

func listDeliveries(ctx context.Context, c *pipeline.Client, in deliveryQuery) (rest.List[Delivery], error) {
	doubt.Period(ctx, time.Time(in.Since), time.Time(in.Until))
	page, err := c.Deliveries(ctx, pipeline.DeliveryQuery{
		SubscriptionID: in.WebhookID, EventID: in.EventID, EventType: in.EventType, Status: in.Status,
		RecordID: in.TxHash, Account: in.Account, DestinationTag: in.tag(),
		Since: time.Time(in.Since), Until: time.Time(in.Until), Paging: pipeline.Paging(in.Paging),
	})
	doubt.Hash(ctx, in.TxHash, len(page.Items))
	return rest.ListOf(page, showDelivery), err
}

func getDelivery(ctx context.Context, c *pipeline.Client, in byID) (deliveryDetail, error) {
	d, err := c.Delivery(ctx, in.ID)
	return showDetail(d), err
}

type queuedDelivery struct {
	DeliveryID string                  `json:"delivery_id"`
	Status     pipeline.DeliveryStatus `json:"status" enum:"pending"`
}

func retryDelivery(ctx context.Context, c *pipeline.Client, in byID) (queuedDelivery, error) {
	return queuedDelivery{in.ID, pipeline.StatusPending}, c.RetryDelivery(ctx, in.ID)
}

type retryRequest struct {
	WebhookID       string      `json:"webhook_id,omitzero" blank:"the deliveries of every webhook were retried"`
	Since           rest.Moment `json:"since,omitzero" blank:"it sets no bound" doc:"Created after this time or date."`
	Until           rest.Moment `json:"until,omitzero" blank:"it sets no bound" doc:"Created before this time or date."`
	IncludeRetrying bool        `json:"include_retrying,omitzero" doc:"Also those that are waiting for their next attempt."`
}

type retryCount struct {
	Retried int `json:"retried"`
}

func retryFailed(ctx context.Context, c *pipeline.Client, in struct{ Body retryRequest }) (retryCount, error) {
	doubt.Period(ctx, time.Time(in.Body.Since), time.Time(in.Body.Until))
	n, err := c.RetryFailed(ctx, pipeline.RetryQuery{
		SubscriptionID: in.Body.WebhookID, Since: time.Time(in.Body.Since), Until: time.Time(in.Body.Until), IncludeRetrying: in.Body.IncludeRetrying,
	})
	return retryCount{n}, err
}

type statsQuery struct {
	WebhookID string `query:"webhook_id"`
	Period    string `query:"period" enum:"1h,24h,7d,30d" default:"24h"`
}

type stats struct {
	Period       string  `json:"period"`
	Total        int64   `json:"total"`
	Delivered    int64   `json:"delivered"`
	Failed       int64   `json:"failed"`
	Pending      int64   `json:"pending" doc:"Includes those that are retrying."`
	SuccessRate  float64 `json:"success_rate" doc:"Delivered out of total, in percent."`
	AvgLatencyMS int64   `json:"avg_latency_ms" doc:"The mean response time of successful attempts."`
}

func getStats(ctx context.Context, c *pipeline.Client, in statsQuery) (stats, error) {
	var period rest.Duration
	if err := period.UnmarshalText([]byte(in.Period)); err != nil {
		return stats{}, err
	}
	s, err := c.Stats(ctx, pipeline.StatsQuery{SubscriptionID: in.WebhookID, Period: time.Duration(period)})
	return stats{
		Period: in.Period, Total: s.Total, Delivered: s.Delivered, Failed: s.Failed, Pending: s.Pending,
		SuccessRate:  math.Round(1000*float64(s.Delivered)/float64(max(s.Total, 1))) / 10,
		AvgLatencyMS: s.MeanLatency.Round(time.Millisecond).Milliseconds(),
	}, err
}
