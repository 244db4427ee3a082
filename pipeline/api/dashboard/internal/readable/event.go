package readable

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// headlineFields are the amounts that can stand for an event, best first.
var headlineFields = []string{"amount", "price", "taker_gets_actual", "taker_gets", "send_max", "delta", "balance", "final_balance", "changes", "amounts", "pool_received", "refund"}

// qualifiers keep a headline from reading as money that moved.
var qualifiers = map[string]string{"taker_gets": "offers ", "send_max": "up to ", "balance": "balance ", "final_balance": "balance ", "refund": "refund "}

var amountFields = append([]string{
	"delivered_amount", "requested_amount", "value", "broker_fee", "taker_pays", "taker_pays_actual",
	"bought", "sold", "remaining", "fill_amount", "limit", "previous_limit",
	"previous_balance", "total", "lp_tokens", "pool_paid", "royalty",
}, headlineFields...)

// payload is an event's top-level fields, in order.
type payload struct {
	names  []string
	fields map[string]json.RawMessage
	// ofLedger is false for a host's own event, whose "amount" is not drops.
	ofLedger bool
}

func payloadOf(e pipeline.Event) payload {
	p := payload{fields: map[string]json.RawMessage{}}
	decoder := json.NewDecoder(bytes.NewReader(e.Payload))
	if open, _ := decoder.Token(); open != json.Delim('{') {
		return p
	}
	for decoder.More() {
		var value json.RawMessage
		token, _ := decoder.Token()
		name, ok := token.(string)
		if !ok || decoder.Decode(&value) != nil {
			break
		}
		p.names, p.fields[name] = append(p.names, name), value
	}
	p.ofLedger = e.LedgerIndex != 0 && p.text("tx_hash") != "" && p.text("tx_type") != ""
	return p
}

func (p payload) text(name string) (s string) {
	_ = json.Unmarshal(p.fields[name], &s) // anything but a string reads as empty
	return s
}

func (p payload) amount(name string) string {
	switch {
	case !p.ofLedger:
		return ""
	case name == "fee":
		return asset{}.amount(p.fields[name])
	case name == "changes":
		return balanceChanges(p.fields[name])
	case name == "amounts":
		var amounts []json.RawMessage
		_ = json.Unmarshal(p.fields[name], &amounts) // anything but a list reads as none
		texts := make([]string, len(amounts))
		for i, raw := range amounts {
			texts[i] = asset{}.amount(raw)
		}
		return strings.Join(texts, " and ")
	case slices.Contains(amountFields, name):
		return p.asset().amount(p.fields[name])
	}
	return ""
}

// asset is what the payload's bare amounts count.
func (p payload) asset() asset {
	name := p.text("asset")
	switch currency, issuer, isToken := strings.Cut(name, "."); {
	case name == "":
		return asset{p.text("currency"), p.text("issuer"), p.text("mpt_issuance_id")}
	case isToken:
		return asset{Currency: currency, Issuer: issuer}
	case name != "XRP":
		return asset{MPT: name}
	}
	return asset{}
}

// note says what happened where no amount does, or what the amount leaves out.
func (p payload) note(eventType string) string {
	switch eventType {
	case "deposit.received":
		if via := p.text("via"); via != "payment" && via != "" {
			return "by " + strings.ReplaceAll(via, "_", " ")
		}
	case "statement.entry":
		if fee := p.amount("fee"); fee != "" && p.text("fee") != "0" {
			return "fee " + fee + ", balance " + p.amount("balance")
		}
		return "balance " + p.amount("balance")
	case "amm.swapped":
		return "for " + p.amount("pool_paid")
	case "mpt.created", "mpt.destroyed", "mpt.modified":
		return strings.TrimSpace("MPT " + Short(p.text("mpt_issuance_id")) + " " + strings.ReplaceAll(p.text("change"), "_", " "))
	case "nft.modified":
		return "NFT " + Short(p.text("nft_id"))
	case "transaction.validated":
		return p.text("tx_type") + " " + p.text("result")
	}
	return ""
}

func balanceChanges(raw json.RawMessage) string {
	var changes []struct {
		asset
		Delta string `json:"delta"`
	}
	if json.Unmarshal(raw, &changes) != nil {
		return ""
	}
	deltas := make([]string, len(changes))
	for i, c := range changes {
		deltas[i] = c.quantity(c.Delta)
	}
	return strings.Join(deltas, "; ")
}

// Summary is an event in one line.
type Summary struct {
	Amount, From, To string
	// Asset and Issuer are set where the payload names an asset, and Tag is its
	// destination tag.
	Asset, Issuer, Tag, Note string
	Partial, Test            bool
}

// Summarize finds what it can. Any part may be empty.
func Summarize(e pipeline.Event) Summary {
	p := payloadOf(e)
	s := Summary{
		From:    cmp.Or(e.Sender, p.text("sender"), p.text("account"), p.text("seller"), p.text("owner"), p.text("issuer"), e.EntityID),
		To:      cmp.Or(e.Receiver, p.text("receiver"), p.text("destination"), p.text("buyer"), p.text("pool"), p.text("holder")),
		Partial: p.ofLedger && string(p.fields["partial"]) == "true", Test: string(p.fields["test"]) == "true",
	}
	if p.ofLedger {
		if s.Asset, s.Note = p.text("asset"), visible(p.note(e.Type)); s.Asset != "" {
			s.Issuer = p.asset().Issuer
		}
		if tag := p.fields["destination_tag"]; wholeNumber.Match(tag) {
			s.Tag = string(tag)
		}
	}
	if e.Type == "token.clawed_back" { // the tokens go the other way
		s.From, s.To = p.text("holder"), p.text("issuer")
	}
	for _, name := range headlineFields {
		if amount := p.amount(name); amount != "" {
			s.Amount = qualifiers[name] + amount
			break
		}
	}
	return s
}

// Fact is one field of a payload.
type Fact struct {
	Name, Value string
	// Issuer is set for an amount of a token that names its own.
	Issuer string
}

// Facts lists the fields that have a value, with amounts and memos spelled out.
func Facts(e pipeline.Event) (facts []Fact) {
	p := payloadOf(e)
	for _, name := range p.names {
		raw := p.fields[name]
		var memos []struct {
			Data string `json:"data"`
			Text string `json:"data_text"`
		}
		switch {
		case string(raw) == "null":
		case name == "memos" && p.ofLedger && json.Unmarshal(raw, &memos) == nil:
			for _, m := range memos {
				facts = append(facts, Fact{Name: "memo", Value: visible(cmp.Or(m.Text, m.Data))})
			}
		case p.amount(name) != "":
			var own asset
			_ = json.Unmarshal(raw, &own) // a string has no issuer
			facts = append(facts, Fact{name, p.amount(name), own.Issuer})
		default:
			facts = append(facts, Fact{Name: name, Value: visible(cmp.Or(p.text(name), string(raw)))})
		}
	}
	return facts
}
