package route

import "slices"

// Index holds rules by type and by account. The zero value is empty and ready.
// It is not safe for concurrent use, not even by Match.
type Index struct {
	rules map[string]*entry
	// byType holds the rules that watch no accounts: under the empty tenant for
	// events open to all, and under their own for private ones.
	byType    map[typeKey][]*entry
	byAccount map[string]watch
	// round numbers the calls of Match, so that a rule reached through several
	// accounts is reported once.
	round uint64
}

type typeKey struct{ tenant, eventType string }

type entry struct {
	Rule
	matchedIn uint64
}

// watch is one rule's interest in an account. Most accounts have one, which
// lives in the map itself; others are chained to it.
type watch struct {
	entry *entry
	tag   *uint32
	next  *watch
}

// Put adds a rule, in place of any with the same subscription id. It keeps the
// rule's slices.
func (x *Index) Put(r Rule) {
	if x.rules == nil {
		x.rules, x.byType, x.byAccount = map[string]*entry{}, map[typeKey][]*entry{}, map[string]watch{}
	}
	x.Remove(r.SubscriptionID)
	r.Types = slices.Compact(slices.Sorted(slices.Values(r.Types)))
	e := &entry{Rule: r}
	x.rules[r.SubscriptionID] = e
	for _, key := range e.typeKeys() {
		x.byType[key] = append(x.byType[key], e)
	}
	for _, account := range r.Accounts {
		w := watch{entry: e, tag: account.Tag}
		if others, ok := x.byAccount[account.Address]; ok {
			w.next = new(others)
		}
		x.byAccount[account.Address] = w
	}
}

func (e *entry) typeKeys() (keys []typeKey) {
	if len(e.Accounts) > 0 {
		return nil
	}
	for _, eventType := range e.Types {
		keys = append(keys, typeKey{"", eventType})
		if e.Tenant != "" {
			keys = append(keys, typeKey{e.Tenant, eventType})
		}
	}
	return keys
}

// Remove takes a subscription's rule out, if there is one.
func (x *Index) Remove(subscriptionID string) {
	e := x.rules[subscriptionID]
	if e == nil {
		return
	}
	delete(x.rules, subscriptionID)
	for _, key := range e.typeKeys() {
		if x.byType[key] = slices.DeleteFunc(x.byType[key], func(other *entry) bool { return other == e }); len(x.byType[key]) == 0 {
			delete(x.byType, key)
		}
	}
	// One address can be listed under thousands of tags; its chain is walked once.
	walked := map[string]bool{}
	for _, account := range e.Accounts {
		first, ok := x.byAccount[account.Address]
		if !ok || walked[account.Address] {
			continue
		}
		head := watch{next: &first}
		for w := &head; w.next != nil; {
			if w.next.entry == e {
				w.next = w.next.next
			} else {
				w = w.next
			}
		}
		if head.next == nil {
			delete(x.byAccount, account.Address)
		} else {
			x.byAccount[account.Address], walked[account.Address] = *head.next, true
		}
	}
}

// Match returns the ids of the subscriptions whose rules match, each once.
func (x *Index) Match(s Subject) []string {
	broad := x.byType[typeKey{s.Tenant, s.Type}]
	ids := make([]string, 0, len(broad))
	for _, e := range broad {
		ids = append(ids, e.SubscriptionID)
	}
	x.round++
	for _, address := range s.Accounts {
		first, ok := x.byAccount[address]
		if !ok {
			continue
		}
		for w := &first; w != nil; w = w.next {
			if w.entry.matchedIn != x.round && w.matches(address, &s) {
				w.entry.matchedIn = x.round
				ids = append(ids, w.entry.SubscriptionID)
			}
		}
	}
	return ids
}

func (w *watch) matches(address string, s *Subject) bool {
	if w.tag != nil && (s.Tag == nil || *s.Tag != *w.tag || address != s.Receiver) {
		return false
	}
	e := w.entry
	if (e.Role == Sender && address != s.Sender) || (e.Role == Receiver && address != s.Receiver) {
		return false
	}
	if s.Tenant != "" && s.Tenant != e.Tenant {
		return false
	}
	_, wanted := slices.BinarySearch(e.Types, s.Type)
	return wanted
}
