package route_test

import (
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

// wants is the rule as the docs state it, without an index.
func wants(r route.Rule, s route.Subject) bool {
	if !slices.Contains(r.Types, s.Type) || (s.Tenant != "" && s.Tenant != r.Tenant) {
		return false
	}
	return len(r.Accounts) == 0 || slices.ContainsFunc(r.Accounts, func(a route.Account) bool {
		return slices.Contains(s.Accounts, a.Address) &&
			(a.Tag == nil || (a.Address == s.Receiver && s.Tag != nil && *s.Tag == *a.Tag)) &&
			(r.Role != route.Sender || a.Address == s.Sender) && (r.Role != route.Receiver || a.Address == s.Receiver)
	})
}

func TestTheIndexAgreesWithAPlainScan(t *testing.T) {
	oneOf := func(values ...string) *rapid.Generator[string] { return rapid.SampledFrom(values) }
	id, eventType, address, tag := oneOf("s1", "s2", "s3", "s4"), oneOf("a", "b", "c"), oneOf("alice", "bob", "carol"), rapid.Ptr(rapid.Uint32Max(1), true)
	account := rapid.Custom(func(t *rapid.T) route.Account {
		return route.Account{Address: address.Draw(t, "address"), Tag: tag.Draw(t, "tag")}
	})
	rapid.Check(t, func(t *rapid.T) {
		var index route.Index
		rules := map[string]route.Rule{}
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				r := route.Rule{
					SubscriptionID: id.Draw(t, "id"), Tenant: oneOf("x", "y").Draw(t, "tenant"), Types: rapid.SliceOfN(eventType, 0, 4).Draw(t, "types"),
					Accounts: rapid.SliceOfN(account, 0, 4).Draw(t, "accounts"), Role: route.Role(oneOf("", "any", "sender", "receiver").Draw(t, "role")),
				}
				index.Put(r)
				rules[r.SubscriptionID] = r
			},
			"remove": func(t *rapid.T) {
				gone := id.Draw(t, "id")
				index.Remove(gone)
				delete(rules, gone)
			},
			"": func(t *rapid.T) {
				s := route.Subject{
					Type: eventType.Draw(t, "type"), Tenant: oneOf("", "x").Draw(t, "tenant"), Accounts: rapid.SliceOfN(address, 0, 3).Draw(t, "accounts"),
					Sender: address.Draw(t, "sender"), Receiver: address.Draw(t, "receiver"), Tag: tag.Draw(t, "tag"),
				}
				var want []string
				for id, r := range rules {
					if wants(r, s) {
						want = append(want, id)
					}
				}
				slices.Sort(want)
				if got := slices.Sorted(slices.Values(index.Match(s))); !slices.Equal(got, want) {
					t.Fatalf("matched %v, want %v", got, want)
				}
			},
		})
	})
}

func TestAWatchedAccountTakesFewBytes(t *testing.T) {
	const rules, each, addressSize = 1000, 100, 34
	live := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	address := func(n int) string { return fmt.Sprintf("r%0*d", addressSize-1, n) }
	var index route.Index
	before := live()
	for i := range rules {
		r := route.Rule{SubscriptionID: fmt.Sprint(i), Types: []string{"a"}}
		for j := range each {
			r.Accounts = append(r.Accounts, route.Account{Address: address(each*i + j)})
		}
		index.Put(r)
	}
	if bytes := (live() - before) / (rules * each); bytes > 48 {
		t.Errorf("an account takes %d bytes", bytes)
	}
	for i := 0; i < rules; i += 2 {
		index.Remove(fmt.Sprint(i))
	}
	for n := range rules * each {
		want := []string{fmt.Sprint(n / each)}[:n/each%2]
		if got := index.Match(route.Subject{Type: "a", Accounts: []string{address(n)}}); !slices.Equal(got, want) {
			t.Fatalf("account %d matched %v, want %v", n, got, want)
		}
	}
}

// BenchmarkScale reports what a look-up costs among 10,000 rules and 1,000,000
// accounts, against its cost among 10 rules. Every event matches one rule.
func BenchmarkScale(b *testing.B) {
	address := func(n int) string { return fmt.Sprintf("r%033d", n) }
	prepare := func(rules int) (*route.Index, []route.Subject) {
		index := &route.Index{}
		for i := range rules {
			r := route.Rule{SubscriptionID: fmt.Sprint("wh_", i), Tenant: "default", Types: []string{"payment.xrp", "payment.issued"}}
			for j := range 100 {
				r.Accounts = append(r.Accounts, route.Account{Address: address(100*i + j)})
			}
			index.Put(r)
		}
		subjects := make([]route.Subject, 1000)
		for i := range subjects {
			subjects[i] = route.Subject{Type: "payment.xrp", Accounts: []string{address(-1 - i), address(i * 7919 % (100 * rules))}}
		}
		return index, subjects
	}
	cost := func(index *route.Index, subjects []route.Subject) time.Duration {
		start := time.Now()
		for _, s := range subjects {
			if len(index.Match(s)) != 1 {
				b.Fatal("an event did not match exactly one rule")
			}
		}
		return time.Since(start)
	}
	small, few := prepare(10)
	large, many := prepare(10_000)
	var smallCost, largeCost time.Duration
	for b.Loop() {
		smallCost += cost(small, few)
		largeCost += cost(large, many)
	}
	b.ReportMetric(float64(largeCost)/float64(smallCost), "large/small")
	b.ReportMetric(float64(largeCost.Nanoseconds())/float64(b.N*len(many)), "ns/event")
}

func ExampleIndex() {
	var index route.Index
	index.Put(route.Rule{SubscriptionID: "deposits", Types: []string{"payment.xrp"}, Accounts: []route.Account{{Address: "hot"}}, Role: route.Receiver})

	fmt.Println(index.Match(route.Subject{Type: "payment.xrp", Accounts: []string{"customer", "hot"}, Sender: "customer", Receiver: "hot"}))
	fmt.Println(index.Match(route.Subject{Type: "payment.xrp", Accounts: []string{"customer", "hot"}, Sender: "hot", Receiver: "customer"}))
	// Output:
	// [deposits]
	// []
}
