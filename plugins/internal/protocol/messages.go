package protocol

import (
	"cmp"
	"errors"
	"strings"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/plugins/internal/sinkv1"
)

const maxMessage = 4096

// EncodeDelivery leaves out the endpoint and its first URL, which can hold
// secrets and mean nothing to a plugin.
func EncodeDelivery(d pipeline.Delivery) *sinkv1.DeliverRequest {
	e := d.Event
	return &sinkv1.DeliverRequest{
		DeliveryId:      d.ID,
		SubscriptionId:  d.SubscriptionID,
		Tenant:          d.Tenant,
		Attempt:         int64(d.Attempt),
		ScheduleAttempt: int64(d.ScheduleAttempt),
		RoutedAt:        timestamppb.New(d.RoutedAt),
		Event: &sinkv1.Event{
			Id:             e.ID,
			Type:           e.Type,
			LedgerIndex:    e.LedgerIndex,
			Network:        e.Network,
			Time:           timestamppb.New(e.Time),
			Payload:        e.Payload,
			Accounts:       e.Accounts,
			Sender:         e.Sender,
			Receiver:       e.Receiver,
			DestinationTag: e.DestinationTag,
			RecordId:       e.RecordID,
			EntityType:     e.EntityType,
			EntityId:       e.EntityID,
			Tenant:         e.Tenant,
		},
	}
}

// DecodeDelivery undoes [EncodeDelivery].
func DecodeDelivery(r *sinkv1.DeliverRequest) pipeline.Delivery {
	e := cmp.Or(r.GetEvent(), &sinkv1.Event{})
	return pipeline.Delivery{
		ID:              r.GetDeliveryId(),
		SubscriptionID:  r.GetSubscriptionId(),
		Tenant:          r.GetTenant(),
		Attempt:         int(r.GetAttempt()),
		ScheduleAttempt: int(r.GetScheduleAttempt()),
		RoutedAt:        r.GetRoutedAt().AsTime(),
		Event: pipeline.Event{
			ID:             e.Id,
			Type:           e.Type,
			LedgerIndex:    e.LedgerIndex,
			Network:        e.Network,
			Time:           e.Time.AsTime(),
			Payload:        e.Payload,
			Accounts:       e.Accounts,
			Sender:         e.Sender,
			Receiver:       e.Receiver,
			DestinationTag: e.DestinationTag,
			RecordID:       e.RecordId,
			EntityType:     e.EntityType,
			EntityID:       e.EntityId,
			Tenant:         e.Tenant,
		},
	}
}

// EncodeError keeps an error's text and its retry hints. Nil stays nil.
func EncodeError(err error) *sinkv1.Failure {
	if err == nil {
		return nil
	}
	text := err.Error()
	return &sinkv1.Failure{
		// Protobuf refuses a string that is not UTF-8, and the hints would go with it.
		Message:    strings.ToValidUTF8(text[:min(len(text), maxMessage)], "\uFFFD"),
		Permanent:  retry.IsPermanent(err),
		RetryAfter: durationpb.New(retry.Delay(err)),
	}
}

// DecodeError undoes [EncodeError].
func DecodeError(f *sinkv1.Failure) error {
	if f == nil {
		return nil
	}
	err := errors.New(cmp.Or(f.GetMessage(), "the plugin gave no reason"))
	if f.GetPermanent() {
		return retry.Permanent(err)
	}
	return retry.After(f.GetRetryAfter().AsDuration(), err)
}
