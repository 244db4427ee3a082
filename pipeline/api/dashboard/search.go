package dashboard

import (
	"errors"
	"net/url"
	"regexp"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

var (
	looksLikeHash = regexp.MustCompile(`^[[:xdigit:]]{64}$`)
	looksLikeTag  = regexp.MustCompile(`^\d+$`)
	// The lists show "tag 42", so that is what people type or paste.
	labelledTag = regexp.MustCompile(`(?i)\btag[\s:]+(\d+)\b`)
)

type searchPage struct {
	// Clues is the search in the filters of the lists, for the links to them.
	Clues      url.Values
	Deliveries pipeline.Page[deliveryRow]
	Events     pipeline.Page[pipeline.Event]
}

// In returns the address of a list, filtered by the clues.
func (p searchPage) In(list string) string { return list + "?" + p.Clues.Encode() }

// search goes to the thing that has an id or a name, or else lists what has a
// transaction hash, an account and a destination tag, in any combination.
func (v *visit) search() error {
	f := v.queried()
	text := f.text("q")
	if to, err := v.pageOf(text); err != nil {
		return err
	} else if to != "" {
		return v.redirect(to)
	}
	clues := &form{Values: url.Values{}}
	f.Set("q", labelledTag.ReplaceAllString(text, "$1"))
	for _, word := range f.list("q") {
		name := "account"
		if looksLikeHash.MatchString(word) {
			name = "tx_hash"
		} else if looksLikeTag.MatchString(word) {
			name = "destination_tag"
		}
		if clues.Has(name) {
			clues.reject("", "search for one id or name, or for a hash, an account and a tag, each at most once")
		}
		clues.Set(name, word)
	}
	p := searchPage{Clues: clues.Values}
	err := v.find(&p, clues)
	if refused, ok := errors.AsType[*pipeline.Error](err); ok && refused.Field == "account" {
		err = refusal(refused.Kind, "nothing has that id or name, and it is no account either: "+refused.Message)
	}
	return v.showForm(page{name: "search", Title: "Search", Search: text, Form: f, Data: p}, err)
}

func (v *visit) find(p *searchPage, clues *form) (err error) {
	hash, account, tag := clues.Get("tx_hash"), clues.Get("account"), clues.tag("destination_tag")
	if err := clues.err(); err != nil || len(clues.Values) == 0 {
		return err
	}
	paging := pipeline.Paging{Limit: pageSize}
	if v.who.Can(pipeline.ScopeDeliveriesRead) {
		p.Deliveries, err = v.deliveryRows(pipeline.DeliveryQuery{RecordID: hash, Account: account, DestinationTag: tag, Paging: paging})
	}
	if v.who.Can(pipeline.ScopeEventsRead) && err == nil {
		p.Events, err = v.client.Events(v.ctx, pipeline.EventQuery{RecordID: hash, Account: account, DestinationTag: tag, Paging: paging})
	}
	return err
}

// pageOf returns the address of what has an id or a name, if the visitor may see
// it. A number or a hash is never taken for one: a host may use them as event ids.
func (v *visit) pageOf(text string) (string, error) {
	if text == "" || looksLikeTag.MatchString(text) || looksLikeHash.MatchString(text) {
		return "", nil
	}
	var err error
	section := "events"
	switch prefix, _, _ := strings.Cut(text, "_"); prefix {
	case "wh":
		section = "endpoints"
		_, err = v.client.Subscription(v.ctx, text)
	case "dlv":
		section = "deliveries"
		_, err = v.client.Delivery(v.ctx, text)
	case "rpl":
		section = "replays"
		_, err = v.client.Replay(v.ctx, text)
	default:
		_, err = v.client.Event(v.ctx, text)
	}
	if _, refused := errors.AsType[*pipeline.Error](err); !refused {
		return v.d.path(section, text), err
	}
	if !v.who.Can(pipeline.ScopeWebhooksRead) {
		return "", nil
	}
	named, err := v.client.Subscriptions(v.ctx, pipeline.SubscriptionQuery{Name: text})
	if len(named.Items) == 0 {
		return "", err
	}
	return v.d.path("endpoints", named.Items[0].ID), nil
}
