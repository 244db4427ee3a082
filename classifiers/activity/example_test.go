package activity_test

import (
	"fmt"
	"log"

	"github.com/xrnotifyd/xrnotify/classifiers/activity"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Each type's constant names the struct that its payload decodes into.
func Example() {
	event := activity.New().(pipeline.Sampler).Sample(activity.TypeChannelFunded)

	var funded activity.ChannelFunded
	if err := event.Decode(&funded); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s drops more, %s in all\n", funded.Amount, funded.Total)
	// Output: 1000000 drops more, 6000000 in all
}
