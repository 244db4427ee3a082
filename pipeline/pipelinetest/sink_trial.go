package pipelinetest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Delivery returns a plausible first attempt at the nth of a series of payments,
// for a test that calls a sink directly. Its accounts are not real ones.
func Delivery(n int) pipeline.Delivery {
	closed := time.Date(2024, time.January, 15, 14, 23, 7, 0, time.UTC)
	hash := fmt.Sprintf("%064X", n)
	return pipeline.Delivery{
		ID:              fmt.Sprintf("dlv_%d", n),
		SubscriptionID:  "wh_test",
		Tenant:          "test",
		Attempt:         1,
		ScheduleAttempt: 1,
		RoutedAt:        closed.Add(time.Second + time.Duration(n)*time.Millisecond),
		Event: pipeline.Event{
			ID:          "xrpl:1000:" + hash + ":payment.xrp",
			Type:        "payment.xrp",
			LedgerIndex: 1000,
			Time:        closed,
			Network:     "testnet",
			Payload:     fmt.Appendf(nil, `{"tx_hash":%q,"sender":"rSender","receiver":"rReceiver","amount":"%d"}`, hash, n),
			Accounts:    []string{"rSender", "rReceiver"},
			Sender:      "rSender",
			Receiver:    "rReceiver",
			RecordID:    hash,
		},
	}
}

func (s *sinkTrial) delivery(n int) pipeline.Delivery {
	d := Delivery(n)
	d.Endpoint, d.FirstURL = s.Endpoint, s.Endpoint.URL
	return d
}

// attempt calls Deliver, and fails the test rather than hang with it.
func (s *sinkTrial) attempt(ctx context.Context, d pipeline.Delivery) error {
	ctx, cancel := context.WithTimeout(ctx, patience/2)
	defer cancel()
	result := make(chan error, 1)
	go func() {
		_, err := s.Sink.Deliver(ctx, d)
		result <- err
	}()
	select {
	case err := <-result:
		return err
	case <-time.After(patience):
		s.t.Errorf("Deliver of %s has not returned, long after its context ended", d.ID)
		return errors.New("no return")
	}
}

func (s *sinkTrial) mustDeliver(d pipeline.Delivery) {
	if err := s.attempt(s.t.Context(), d); err != nil {
		s.t.Errorf("Deliver of %s: %v", d.ID, err)
	}
}

// expect waits for the events to arrive, checks that nothing else has, and
// returns the arrivals.
func (s *sinkTrial) expect(sent ...pipeline.Delivery) []pipeline.Event {
	if s.t.Failed() {
		s.t.FailNow()
	}
	var received []pipeline.Event
	Eventually(s.t, "every delivered event to arrive", func() bool {
		received = s.Received()
		return !slices.ContainsFunc(sent, func(d pipeline.Delivery) bool {
			return !slices.ContainsFunc(received, func(e pipeline.Event) bool { return e.ID == d.Event.ID })
		})
	})
	for _, got := range received {
		if !slices.ContainsFunc(sent, func(d pipeline.Delivery) bool { return sameEvent(d.Event, got) }) {
			s.t.Errorf("this arrived and was never sent: %s %s %.200s", got.ID, got.Type, got.Payload)
		}
	}
	return received
}

// sameEvent lets a sink write the payload's JSON in its own way.
func sameEvent(a, b pipeline.Event) bool {
	return a.ID == b.ID && a.Type == b.Type && bytes.Equal(normalJSON(a.Payload), normalJSON(b.Payload))
}

func normalJSON(text []byte) []byte {
	var value any
	if json.Unmarshal(text, &value) != nil {
		return text
	}
	normal, _ := json.Marshal(value) // it was just decoded
	return normal
}
