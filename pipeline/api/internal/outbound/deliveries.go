package outbound

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/rest"
)

// statusNames has this face's words, in which a failed delivery will be retried.
var statusNames = map[pipeline.DeliveryStatus]string{
	pipeline.StatusPending: "pending", pipeline.StatusDelivered: "delivered", pipeline.StatusRetrying: "failed", pipeline.StatusFailed: "dead",
}

// Delivery is a delivery as it is listed.
type Delivery struct {
	ID            string     `json:"id"`
	EventType     string     `json:"eventType"`
	EntityType    string     `json:"entityType"`
	EntityID      string     `json:"entityId"`
	Status        string     `json:"status" enum:"pending,delivered,failed,dead" doc:"A failed one will be retried; a dead one will not."`
	AttemptCount  int        `json:"attemptCount"`
	LastAttemptAt *time.Time `json:"lastAttemptAt"`
	LastError     *string    `json:"lastError"`
	CreatedAt     time.Time  `json:"createdAt"`
	DeliveredAt   *time.Time `json:"deliveredAt"`
}

func showDelivery(d pipeline.DeliveryInfo) Delivery {
	// The entity is the one in the body that the custody format sends.
	entity := "event"
	if d.Event.LedgerIndex != 0 {
		entity = "transaction"
	}
	shown := Delivery{
		ID: d.ID, EventType: d.Event.Type, EntityType: cmp.Or(d.Event.EntityType, entity), EntityID: cmp.Or(d.Event.EntityID, d.Event.ID),
		Status: statusNames[d.Status], AttemptCount: d.Attempts, LastAttemptAt: rest.UTCOrNull(d.LastAttemptAt),
		LastError: rest.OrNull(d.LastError), CreatedAt: d.CreatedAt.UTC(),
	}
	if d.Status == pipeline.StatusDelivered {
		shown.DeliveredAt = rest.UTCOrNull(d.UpdatedAt)
	}
	return shown
}

// Outcome is what became of an attempt.
type Outcome struct {
	Success        bool    `json:"success"`
	HTTPStatusCode *int    `json:"httpStatusCode"`
	ResponseBody   *string `json:"responseBody"`
	ErrorMessage   *string `json:"errorMessage"`
	DurationMS     int64   `json:"durationMs"`
}

func showOutcome(a pipeline.Attempt) Outcome {
	return Outcome{a.Error == "", rest.OrNull(a.Receipt.Status), rest.AnswerText(a.Receipt), rest.OrNull(a.Error), a.Duration.Milliseconds()}
}

type attempt struct {
	ID            string    `json:"id"`
	AttemptNumber int       `json:"attemptNumber"`
	RequestURL    string    `json:"requestUrl"`
	AttemptedAt   time.Time `json:"attemptedAt"`
	Outcome
}

type deliveryDetail struct {
	Delivery
	Payload  string    `json:"payload" doc:"The exact body sent."`
	Attempts []attempt `json:"attempts" nullable:"false" doc:"Oldest first."`
}

type deliveryQuery struct {
	Status    string `query:"status" enum:"pending,delivered,failed,dead"`
	EventType string `query:"eventType"`
	rest.Paging
}

func (f face) listDeliveries(ctx context.Context, c *pipeline.Client, in deliveryQuery) (rest.List[Delivery], error) {
	s, err := f.find(ctx, c)
	if err != nil || s.ID == "" {
		return rest.List[Delivery]{Data: []Delivery{}}, err
	}
	query := pipeline.DeliveryQuery{SubscriptionID: s.ID, EventType: in.EventType, Paging: pipeline.Paging(in.Paging)}
	for status, name := range statusNames {
		if name == in.Status {
			query.Status = status
		}
	}
	page, err := c.Deliveries(ctx, query)
	return rest.ListOf(page, showDelivery), renameField(err, "event_type", "eventType")
}

type byID struct {
	ID string `path:"id"`
}

// delivery does not find those of the tenant's other webhooks.
func (f face) delivery(ctx context.Context, c *pipeline.Client, id string) (pipeline.DeliveryDetail, error) {
	d, err := f.reader(c).Delivery(ctx, id)
	if err != nil {
		return d, err
	}
	s, err := f.find(ctx, c)
	if err == nil && d.SubscriptionID != s.ID {
		err = rest.Refuse(http.StatusNotFound, "delivery_not_found", id+" is another webhook's: see /v1/deliveries")
	}
	return d, err
}

func (f face) getDelivery(ctx context.Context, c *pipeline.Client, in byID) (deliveryDetail, error) {
	d, err := f.delivery(ctx, c, in.ID)
	return deliveryDetail{showDelivery(d.DeliveryInfo), string(d.RequestBody), rest.Each(d.History, func(a pipeline.Attempt) attempt {
		return attempt{fmt.Sprintf("%s_%d", d.ID, a.Number), a.Number, a.URL, a.StartedAt.UTC(), showOutcome(a)}
	})}, err
}

type queuedDelivery struct {
	ID     string `json:"id"`
	Status string `json:"status" enum:"pending"`
}

func (f face) retry(ctx context.Context, c *pipeline.Client, in byID) (queuedDelivery, error) {
	if _, err := f.delivery(ctx, c, in.ID); err != nil {
		return queuedDelivery{}, err
	}
	return queuedDelivery{in.ID, statusNames[pipeline.StatusPending]}, c.RetryDelivery(ctx, in.ID)
}
