package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"sync"
)

type envelope struct {
	ID      string          `json:"event_id"`
	Type    string          `json:"event_type"`
	Network string          `json:"network"`
	Payload json.RawMessage `json:"payload"`
}

type payment struct {
	Sender         string  `json:"sender"`
	Receiver       string  `json:"receiver"`
	DestinationTag *uint32 `json:"destination_tag"`
	// Amount is what arrived, even in a partial payment. Keep it out of floats.
	Amount   string   `json:"amount"`
	Currency string   `json:"currency"`
	Issuers  []string `json:"issuers"`
	Test     bool     `json:"test"`
}

type deposits struct {
	network, account, currency, issuer string

	mu sync.Mutex
	// credited is lost on a restart, which real money cannot afford: keep the
	// ids in a unique column, written in the transaction that makes the credit.
	credited map[string]bool
}

// ServeHTTP answers 200 to an event that it ignores, or that would come again.
func (d *deposits) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var e envelope
	var p payment
	err := json.NewDecoder(r.Body).Decode(&e)
	// Only now is it known what shape the payload has.
	isPayment := e.Type == "payment.xrp" || e.Type == "payment.issued"
	if err == nil && isPayment {
		err = json.Unmarshal(e.Payload, &p)
	}
	switch {
	case err != nil:
		http.Error(w, err.Error(), http.StatusBadRequest)
	case !isPayment || p.Test || e.Network != d.network:
		fmt.Fprint(w, "ignored: not a real payment")
	case p.Receiver != d.account || p.Sender == d.account:
		fmt.Fprint(w, "ignored: not a deposit")
	case e.Type == "payment.xrp":
		fmt.Fprint(w, d.credit(e.ID, p, "drops"))
	// Anyone can issue a token of any name. Issuers says whose tokens arrived.
	case d.currency != "" && p.Currency == d.currency && slices.Equal(p.Issuers, []string{d.issuer}):
		fmt.Fprint(w, d.credit(e.ID, p, p.Currency))
	default:
		fmt.Fprint(w, "ignored: not our token")
	}
}

func (d *deposits) credit(eventID string, p payment, unit string) (outcome string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.credited[eventID] {
		return "duplicate"
	}
	d.credited[eventID] = true
	customer := "no tag"
	if p.DestinationTag != nil { // 0 is a tag
		customer = fmt.Sprint("tag ", *p.DestinationTag)
	}
	fmt.Printf("credit %s %s to %s\n", p.Amount, unit, customer)
	return "credited"
}
