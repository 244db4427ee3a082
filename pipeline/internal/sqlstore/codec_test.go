package sqlstore

import (
	"reflect"
	"testing"
	"time"

	"github.com/klauspost/compress/s2"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

func decodeEvents(message []byte) (events []model.Event, _ error) {
	routed, err := DecodeMessage(message)
	for _, r := range routed {
		events = append(events, *r.Event)
	}
	return events, err
}

func FuzzDecodeEvents(f *testing.F) {
	events := []model.Event{
		{Facts: model.Facts{ID: "a", Type: "t", LedgerIndex: 9, Time: time.UnixMilli(5).UTC(), Payload: []byte("{}"), Accounts: []string{"x", "\x00"}, DestinationTag: new(uint32(0))}, Place: 7, Trace: "span"},
		{Facts: model.Facts{ID: "x:a-long-record-id:1", Network: "n", Time: time.UnixMilli(-5).UTC(), Payload: []byte(`{"from":"a sender with a long name"}`), Sender: "a sender with a long name", Receiver: "r", RecordID: "a-long-record-id", EntityType: "e", EntityID: "i", Tenant: "acme"}, Place: 7, Trace: "span"},
	}
	message := encodeMessage(events)
	if got, err := decodeEvents(message); err != nil || !reflect.DeepEqual(got, events) {
		f.Fatalf("the events came back as %+v, %v", got, err)
	}
	plain, _ := s2.Decode(nil, message[1:])
	for i := range plain {
		f.Add(plain[:i+1])
	}
	f.Fuzz(func(t *testing.T, plain []byte) {
		events, err := decodeEvents(append([]byte{messageFormat}, s2.Encode(nil, plain)...))
		if err != nil {
			return
		}
		if again, err := decodeEvents(encodeMessage(events)); err != nil || len(again) != len(events) {
			t.Errorf("%+v became %+v, %v", events, again, err)
		}
	})
}
