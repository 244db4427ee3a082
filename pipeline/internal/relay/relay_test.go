package relay

import (
	"context"
	"testing"
)

// watermill's router always ends the context, but only sometimes calls Close.
func TestATopicEndsWithItsSubscribersContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	messages, err := NewTopic[int]().Subscribe(ctx, "")
	if err != nil {
		t.Fatal(err)
	}
	cancel()
	if msg, open := <-messages; open {
		t.Fatalf("got %v", msg)
	}
}
