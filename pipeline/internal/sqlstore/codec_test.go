package sqlstore

import (
	"reflect"
	"testing"
	"time"
)

func FuzzDecodeEvents(f *testing.F) {
	events := []Event{
		{ID: "a", Type: "t", LedgerIndex: 9, Time: time.UnixMilli(5).UTC(), Payload: []byte("{}"), Accounts: []string{"x", "\x00"}, DestinationTag: new(uint32(0))},
		{ID: "b", Network: "n", Time: time.UnixMilli(-5).UTC(), Payload: []byte(`{"from":"a sender with a long name"}`), Sender: "a sender with a long name", Receiver: "r", RecordID: "h", EntityType: "e", EntityID: "i", Tenant: "acme"},
	}
	message := EncodeEvents(events)
	if got, err := DecodeEvents(message); err != nil || !reflect.DeepEqual(got, events) {
		f.Fatalf("the events came back as %+v, %v", got, err)
	}
	for i := range message {
		f.Add(message[:i+1])
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		events, err := DecodeEvents(message)
		if err != nil {
			return
		}
		if again, err := DecodeEvents(EncodeEvents(events)); err != nil || !reflect.DeepEqual(again, events) {
			t.Errorf("%+v became %+v, %v", events, again, err)
		}
	})
}
