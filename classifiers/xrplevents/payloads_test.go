package xrplevents_test

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
	"github.com/xrnotifyd/xrnotify/classifiers/xrplevents"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

func payloadFor(eventType string) any {
	return map[string]any{
		xrplevents.TypePaymentXRP:             new(xrplevents.Payment),
		xrplevents.TypePaymentIssued:          new(xrplevents.IssuedPayment),
		xrplevents.TypeNFTMinted:              new(xrplevents.NFTMinted),
		xrplevents.TypeNFTBurned:              new(xrplevents.NFTBurned),
		xrplevents.TypeNFTOfferCreated:        new(xrplevents.NFTOfferCreated),
		xrplevents.TypeNFTOfferAccepted:       new(xrplevents.NFTOfferAccepted),
		xrplevents.TypeNFTOfferCancelled:      new(xrplevents.NFTOfferCancelled),
		xrplevents.TypeDEXOfferCreated:        new(xrplevents.OfferCreated),
		xrplevents.TypeDEXOfferCancelled:      new(xrplevents.OfferCancelled),
		xrplevents.TypeDEXOfferFilled:         new(xrplevents.OfferFilled),
		xrplevents.TypeDEXOfferPartial:        new(xrplevents.OfferPartial),
		xrplevents.TypeTrustLineCreated:       new(xrplevents.TrustLine),
		xrplevents.TypeTrustLineModified:      new(xrplevents.TrustLineModified),
		xrplevents.TypeTrustLineDeleted:       new(xrplevents.TrustLineDeleted),
		xrplevents.TypeAccountCreated:         new(xrplevents.AccountCreated),
		xrplevents.TypeAccountDeleted:         new(xrplevents.AccountDeleted),
		xrplevents.TypeAccountSettingsChanged: new(xrplevents.AccountSettingsChanged),
		xrplevents.TypeEscrowCreated:          new(xrplevents.EscrowCreated),
		xrplevents.TypeEscrowFinished:         new(xrplevents.Escrow),
		xrplevents.TypeEscrowCancelled:        new(xrplevents.Escrow),
		xrplevents.TypeCheckCreated:           new(xrplevents.CheckCreated),
		xrplevents.TypeCheckCashed:            new(xrplevents.CheckCashed),
		xrplevents.TypeCheckCancelled:         new(xrplevents.Check),
	}[eventType]
}

// checkRoundTrip shows that a host's Go type loses nothing of a payload, and
// that our encoder writes what the standard one does.
func checkRoundTrip(t *testing.T, event pipeline.Event) {
	t.Helper()
	payload := payloadFor(event.Type)
	if err := event.Decode(payload); err != nil {
		t.Fatal(err)
	}
	again, err := json.Marshal(payload)
	if err != nil || !bytes.Equal(again, event.Payload) && !fixture.SameJSON(again, event.Payload) {
		t.Errorf("%s: %s came back as %s (%v)", event.ID, event.Payload, again, err)
	}
}

func TestAnAmountOfNoKnownFormIsRefused(t *testing.T) {
	for _, text := range []string{`12`, `{"value":"1"}`, `{"currency":"USD","value":1}`, `[]`} {
		var amount xrplevents.Amount
		if err := json.Unmarshal([]byte(text), &amount); err == nil {
			t.Errorf("%s was read as %+v", text, amount)
		}
	}
}
