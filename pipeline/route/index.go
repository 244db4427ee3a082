package route

import (
	"slices"
	"strings"
)

// Index holds rules by type and by account. The zero value is empty and ready.
// It is not safe for concurrent use, not even by Match.
type Index struct {
	rules map[string]*entry
	// types numbers every type that a rule has named, from 1.
	types map[string]uint32
	// byType holds the rules that watch no accounts: under the empty tenant for
	// events open to all, and under their own for private ones.
	byType    map[typeKey][]*entry
	byAccount watches
	// round numbers the calls of Match, so that a rule reached through several
	// accounts is reported once.
	round uint64
}

type typeKey struct {
	tenant    string
	eventType uint32
}

type entry struct {
	id, tenant string
	role       Role
	types      []uint32 // in order
	list       uint32   // in byAccount, or 0 if it watches none
	matchedIn  uint64
}

// Put adds a rule, in place of any with the same subscription id.
func (x *Index) Put(r Rule) {
	if x.rules == nil {
		x.rules, x.types, x.byType = map[string]*entry{}, map[string]uint32{}, map[typeKey][]*entry{}
	}
	x.Remove(r.SubscriptionID)
	e := &entry{id: r.SubscriptionID, tenant: r.Tenant, role: r.Role, types: make([]uint32, len(r.Types))}
	for i, name := range r.Types {
		if x.types[name] == 0 {
			x.types[strings.Clone(name)] = uint32(len(x.types) + 1)
		}
		e.types[i] = x.types[name]
	}
	slices.Sort(e.types)
	e.types, x.rules[e.id] = slices.Compact(e.types), e
	if len(r.Accounts) > 0 {
		e.list = x.byAccount.add(e, r.Accounts)
	}
	for _, key := range e.typeKeys() {
		x.byType[key] = append(x.byType[key], e)
	}
}

func (e *entry) typeKeys() (keys []typeKey) {
	if e.list != 0 {
		return nil
	}
	for _, eventType := range e.types {
		keys = append(keys, typeKey{"", eventType})
		if e.tenant != "" {
			keys = append(keys, typeKey{e.tenant, eventType})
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
	if e.list != 0 {
		x.byAccount.remove(e.list)
	}
}

// Match returns the ids of the subscriptions whose rules match, each once.
func (x *Index) Match(s Subject) []string {
	eventType := x.types[s.Type]
	broad := x.byType[typeKey{s.Tenant, eventType}]
	ids := make([]string, 0, len(broad))
	for _, e := range broad {
		ids = append(ids, e.id)
	}
	if eventType == 0 || x.byAccount.size == 0 {
		return ids
	}
	x.round++
	find := func(account Account) {
		x.byAccount.visit(account, func(e *entry) {
			if e.matchedIn != x.round && e.wants(eventType, account.Address, &s) {
				e.matchedIn = x.round
				ids = append(ids, e.id)
			}
		})
	}
	for _, address := range s.Accounts {
		if find(Account{Address: address}); s.Tag != nil && address == s.Receiver {
			find(Account{address, s.Tag})
		}
	}
	return ids
}

func (e *entry) wants(eventType uint32, address string, s *Subject) bool {
	if (e.role == Sender && address != s.Sender) || (e.role == Receiver && address != s.Receiver) {
		return false
	}
	if s.Tenant != "" && s.Tenant != e.tenant {
		return false
	}
	_, wanted := slices.BinarySearch(e.types, eventType)
	return wanted
}
