package main

import (
	"encoding/json"
	"fmt"
	"math/big"
	"net/http"
	"sync"
)

type deposit struct {
	Receiver       string  `json:"receiver"`
	DestinationTag *uint32 `json:"destination_tag"`
	// Asset names a token with its issuer, since anyone can issue a "USD".
	Asset string `json:"asset"`
	// Amount is what arrived, in drops for XRP. Keep it out of floats.
	Amount string `json:"amount"`
}

type deposits struct {
	network, account, currency, issuer string

	// credited is lost on a restart, which real money cannot afford: keep the
	// ids in a unique column, written in the transaction that makes the credit.
	credited sync.Map
}

// ServeHTTP answers 200 to an event that it ignores, or that would come again.
func (d *deposits) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var e struct {
		ID      string  `json:"event_id"`
		Type    string  `json:"event_type"`
		Network string  `json:"network"`
		Payload deposit `json:"payload"`
	}
	// Another type's payload has another shape, so this error counts only for a deposit.
	err := json.NewDecoder(r.Body).Decode(&e)
	p := e.Payload
	switch amount, ok := new(big.Rat).SetString(p.Amount); {
	case e.Type != "deposit.received" && e.Type != "":
		fmt.Fprint(w, "ignored: not a deposit.received")
	case err != nil || e.Type == "" || !ok || amount.Sign() <= 0:
		http.Error(w, "not a deposit above zero", http.StatusBadRequest)
	case e.Network != d.network || p.Receiver != d.account || p.Asset != "XRP" && p.Asset != d.currency+"."+d.issuer:
		fmt.Fprint(w, "ignored: not our account or asset")
	default:
		customer := "no tag"
		if p.DestinationTag != nil { // 0 is a tag
			customer = fmt.Sprint("tag ", *p.DestinationTag)
		}
		if _, again := d.credited.LoadOrStore(e.ID, true); !again {
			fmt.Printf("credit %s %s to %s\n", p.Amount, p.Asset, customer)
		}
	}
}
