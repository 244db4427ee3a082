package api_test

import (
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/pipeline/store/postgres"
)

// The promises share one database, each in tenants of its own.
var promises = map[string]func(*testing.T, *site){
	"a webhook shows its settings and never its secrets": webhookSettings,
	"a patch tells absent from null and empty":           webhookPatches,
	"what will not do as typed is warned of":             warnings,
	"a webhook has a name":                               webhookNames,
	"accounts are edited in place":                       webhookAccounts,
	"a rotated secret signs the next test":               webhookRotation,
	"a declared webhook is read-only":                    declaredWebhook,
	"a failed delivery is shown, counted and retried":    deliveryRetries,
	"deliveries are filtered":                            deliveryFilters,
	"pages neither skip nor repeat during inserts":       pagingDuringInserts,
	"events are filtered":                                eventFilters,
	"a published payload arrives as it was written":      publishing,
	"a matched event has a proof, or a reason":           proofs,
	"the watermark waits for a retry or a waiver":        watermark,
	"a filter's errors show on the webhook":              filterErrors,
	"Retry-After shows as a hold":                        holds,
	"a bulk retry can take those that are retrying":      retryingInBulk,
	"an overlap that cannot sign is warned of":           idleOverlap,
	"a payment is found by hash, account and tag":        searching,
	"a delivery shows its headers, masked":               requestHeaders,
	"a range's replay shows how far it has read":         rangeProgress,
	"a webhook named custody is not the custody routes'": custodyNamesake,
	"a replay runs to its end":                           replaying,
	"a replay can be cancelled":                          replayCancelling,
	"keys are made, limited, revoked and expire":         keyLife,
	"the operator sees status and quarantine":            operating,
	"the custody webhook is set up and rotated":          custodySetup,
	"custody deliveries have their own words":            custodyDeliveries,
	"every route checks key, scope and tenant":           accessControl,
}

func TestOnEachStore(t *testing.T) {
	t.Parallel()
	for name, open := range map[string]func(*testing.T) pipeline.Store{
		"sqlite":   sqliteStore,
		"postgres": func(t *testing.T) pipeline.Store { return postgres.URL(pipelinetest.PostgresURL(t)) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, ran := newSite(t, open(t), api.Config{}), 0
			for promise, test := range promises {
				t.Run(promise, func(t *testing.T) { ran++; test(t, s) })
			}
			if ran < len(promises) {
				return
			}
			for route, op := range s.contract.operations {
				for status := range op.Responses {
					if strings.HasPrefix(status, "2") && !s.contract.answered[route+" "+status] {
						t.Errorf("no test got a %s from %s", status, route)
					}
				}
			}
		})
	}
}
