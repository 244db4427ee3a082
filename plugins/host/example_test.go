package host_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log"

	"github.com/xrnotifyd/xrnotify/plugins/host"
)

func ExampleNew() {
	sink, err := host.New(host.Config{
		Name:     "chat",
		Path:     "./chatplugin",
		Settings: json.RawMessage(`{"url":"https://chat.example/hooks/token"}`),
	})
	if err != nil {
		log.Fatal(err)
	}
	// Given pipeline.WithSink("chat", sink), the pipeline makes these two calls.
	defer sink.Close()
	if err := sink.Start(context.Background()); errors.Is(err, fs.ErrNotExist) {
		fmt.Println("build the plugin first")
	}
	// Output: build the plugin first
}
