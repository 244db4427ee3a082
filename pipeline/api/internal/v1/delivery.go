package v1

import (
	"maps"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

// Delivery is a delivery as it is listed.
type Delivery struct {
	ID            string                  `json:"id"`
	WebhookID     string                  `json:"webhook_id"`
	WebhookName   *string                 `json:"webhook_name"`
	EventID       string                  `json:"event_id"`
	EventType     string                  `json:"event_type"`
	Status        pipeline.DeliveryStatus `json:"status" enum:"pending,retrying,delivered,failed"`
	Attempts      int                     `json:"attempts"`
	LastError     *string                 `json:"last_error"`
	CreatedAt     time.Time               `json:"created_at"`
	UpdatedAt     time.Time               `json:"updated_at"`
	NextAttemptAt *time.Time              `json:"next_attempt_at"`
}

func showDelivery(d pipeline.DeliveryInfo) Delivery {
	return Delivery{
		ID: d.ID, WebhookID: d.SubscriptionID, WebhookName: rest.OrNull(d.SubscriptionName),
		EventID: d.Event.ID, EventType: d.Event.Type, Status: d.Status, Attempts: d.Attempts,
		LastError: rest.OrNull(d.LastError), CreatedAt: d.CreatedAt.UTC(), UpdatedAt: d.UpdatedAt.UTC(), NextAttemptAt: rest.UTCOrNull(d.NextAttemptAt),
	}
}

// Response is what an attempt got back.
type Response struct {
	ResponseStatus *int    `json:"response_status" doc:"Null if there was no answer."`
	ResponseTimeMS *int64  `json:"response_time_ms"`
	ResponseBody   *string `json:"response_body" doc:"The first 4 KiB, with U+FFFD for what is not text."`
}

func showResponse(a pipeline.Attempt) Response {
	return Response{rest.OrNull(a.Receipt.Status), new(a.Duration.Milliseconds()), rest.AnswerText(a.Receipt)}
}

type attempt struct {
	Attempt int                     `json:"attempt"`
	Status  pipeline.DeliveryStatus `json:"status" enum:"delivered,failed"`
	Response
	Error       *string   `json:"error"`
	AttemptedAt time.Time `json:"attempted_at"`
}

func showAttempt(a pipeline.Attempt) attempt {
	status := pipeline.StatusDelivered
	if a.Error != "" {
		status = pipeline.StatusFailed
	}
	return attempt{a.Number, status, showResponse(a), rest.OrNull(a.Error), a.StartedAt.UTC()}
}

type deliveryDetail struct {
	Delivery
	Response
	RequestHeaders map[string]string `json:"request_headers" doc:"Those of the last attempt, with secrets and signatures masked. Empty before the first, and for a sink that sends none."`
	RequestBody    *string           `json:"request_body" doc:"The exact body sent. Null if the format cannot carry the event."`
	AttemptHistory []attempt         `json:"attempt_history" nullable:"false" doc:"Oldest first."`
}

func showDetail(d pipeline.DeliveryDetail) deliveryDetail {
	detail := deliveryDetail{Delivery: showDelivery(d.DeliveryInfo), RequestBody: rest.OrNull(string(d.RequestBody)), AttemptHistory: rest.Each(d.History, showAttempt)}
	detail.RequestHeaders = map[string]string{}
	maps.Copy(detail.RequestHeaders, d.RequestHeaders)
	if n := len(d.History); n > 0 {
		detail.Response = detail.AttemptHistory[n-1].Response
	}
	return detail
}
