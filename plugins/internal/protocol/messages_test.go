package protocol_test

import (
	"bytes"
	"reflect"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/plugins/internal/protocol"
	"github.com/xrnotifyd/xrnotify/plugins/internal/sinkv1"
)

func TestAllOfADeliveryCrossesButItsEndpoint(t *testing.T) {
	want := pipelinetest.Delivery(1)
	want.ScheduleAttempt = 2
	e := &want.Event
	e.DestinationTag, e.EntityType, e.EntityID, e.Tenant = new(uint32(0)), "wallet", "w1", "publisher"
	for field, value := range reflect.ValueOf(want.Event).Fields() {
		if value.IsZero() {
			t.Errorf("Event.%s is not tried here; does sink.proto carry it?", field.Name)
		}
	}

	sent := want
	sent.FirstURL = "TOKEN"
	sent.Endpoint = pipeline.Endpoint{URL: "TOKEN", Secret: "TOKEN", PreviousSecret: "TOKEN", Headers: map[string]string{"a": "TOKEN"}}
	wire, err := proto.Marshal(protocol.EncodeDelivery(sent))
	if err != nil || bytes.Contains(wire, []byte("TOKEN")) {
		t.Fatalf("got %q, %v", wire, err)
	}
	var request sinkv1.DeliverRequest
	if err := proto.Unmarshal(wire, &request); err != nil {
		t.Fatal(err)
	}
	if got := protocol.DecodeDelivery(&request); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}
