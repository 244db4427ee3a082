package dashboard

import (
	"fmt"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

func (v *visit) quarantine() error {
	list, err := v.client.Quarantine(v.ctx, v.paging())
	if err != nil {
		return err
	}
	return v.show(page{name: "quarantine", Title: "Quarantine", Section: "quarantine", Data: listingOf(v, list)})
}

func (v *visit) retryQuarantine() error {
	released, remaining, err := v.client.RetryQuarantine(v.ctx)
	if err != nil {
		return err
	}
	return v.done(fmt.Sprintf("Classified again: %d released, %d still in quarantine.", released, remaining), pipeline.ScopeAdmin, v.d.path("quarantine"))
}
