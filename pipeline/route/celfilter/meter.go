package celfilter

import (
	"cmp"
	"slices"
	"strings"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"cel.dev/cel-go/interpreter"
)

// Filters run while routing holds the database, so one tenant's must not be
// able to slow the others. A unit of cost is what it takes to search or copy a
// byte, very roughly a nanosecond.
const (
	costLimit = 10_000_000

	nodeCost    = 100
	itemCost    = 40
	keyCost     = 300
	decimalCost = 1000
	// bytesPerUnit is how much of two texts is compared, or of one hashed, for a unit.
	bytesPerUnit = 16
)

// errCost is what CEL recovers from a panic as the end of an evaluation. Unlike
// an error value, no || can pass over it.
var errCost = interpreter.EvalCancelledError{Cause: interpreter.CostLimitExceeded, Message: "operation cancelled: actual cost limit exceeded"}

// meter counts the cost of one evaluation. Its operations pay before they work,
// where CEL's own counter is told afterwards.
type meter struct{ spent int64 }

func (m *meter) afford(cost int64) bool {
	m.spent += cost
	return m.spent <= costLimit
}

func (m *meter) spend(cost int64) {
	if !m.afford(cost) {
		panic(errCost)
	}
}

// length is that of a string or of bytes, and otherwise 0.
func length(v ref.Val) int64 {
	switch v := v.(type) {
	case types.String:
		return int64(len(v))
	case types.Bytes:
		return int64(len(v))
	}
	return 0
}

func count(collection traits.Sizer) int64 { return int64(collection.Size().(types.Int)) }

// weigh pays for a function that reads an operand, but none of its items.
func (m *meter) weigh(v ref.Val, perByte int64) {
	if _, is := v.(decimal); is {
		m.spend(decimalCost)
	}
	m.spend(length(v) * perByte)
}

// weighWhole pays for converting a value and all that is in it.
func (m *meter) weighWhole(v ref.Val) {
	m.spend(10*nodeCost + parseCost*length(v))
	if collection, is := v.(traits.Iterable); is {
		fields, isMap := v.(traits.Mapper)
		for it := collection.Iterator(); it.HasNext() == types.True; {
			item := it.Next()
			if m.weighWhole(item); isMap {
				m.weighWhole(fields.Get(item))
			}
		}
	}
}

// weighPair pays for comparing two values to their end. What it costs does not
// depend on the order in which a map gives its keys.
func (m *meter) weighPair(a, b ref.Val) {
	m.spend(itemCost + min(length(a), length(b))/bytesPerUnit)
	switch a := a.(type) {
	case decimal:
		m.spend(decimalCost)
	case traits.Lister:
		if b, is := b.(traits.Lister); is && count(a) == count(b) {
			for i := range types.Int(count(a)) {
				m.weighPair(a.Get(i), b.Get(i))
			}
		}
	case traits.Mapper:
		if b, is := b.(traits.Mapper); is && count(a) == count(b) {
			for it := a.Iterator(); it.HasNext() == types.True; {
				key := it.Next()
				m.spend(keyCost + length(key)/4)
				if other, found := b.Find(key); found {
					m.weighPair(a.Get(key), other)
				}
			}
		}
	}
}

func (m *meter) equal(a, b ref.Val) ref.Val {
	m.weighPair(a, b)
	return types.Equal(a, b)
}

func (m *meter) notEqual(a, b ref.Val) ref.Val { return types.Bool(m.equal(a, b) != types.True) }

func (m *meter) in(item, collection ref.Val) ref.Val {
	switch c := collection.(type) {
	case traits.Lister:
		for i := range types.Int(count(c)) {
			if m.equal(item, c.Get(i)) == types.True {
				return types.True
			}
		}
		return types.False
	case traits.Mapper:
		m.spend(length(item) / bytesPerUnit)
		return c.Contains(item)
	}
	return types.NoSuchOverloadErr()
}

// add copies lists. CEL would chain them, and leave the cost to each later read.
func (m *meter) add(a, b ref.Val) ref.Val {
	first, isList := a.(traits.Lister)
	if second, bothLists := b.(traits.Lister); isList && bothLists {
		m.spend((count(first) + count(second)) * itemCost)
		items := make([]ref.Val, 0, count(first)+count(second))
		return types.NewRefValList(types.DefaultTypeAdapter, appendItems(appendItems(items, first), second))
	}
	m.spend(length(a) + length(b))
	if adder, is := a.(traits.Adder); is {
		return adder.Add(b)
	}
	return types.NewErr("no such overload: _+_")
}

func appendItems(items []ref.Val, collection traits.Iterable) []ref.Val {
	for it := collection.Iterator(); it.HasNext() == types.True; {
		items = append(items, it.Next())
	}
	return items
}

func (m *meter) contains(a, b ref.Val) ref.Val {
	text, isText := a.(types.String)
	part, bothText := b.(types.String)
	if !isText || !bothText {
		return types.NewErr("no such overload: contains")
	}
	// At worst, most of the part is compared at each place.
	m.spend(max(length(a)-length(b), 0)*(1+length(b)/32) + length(b))
	return types.Bool(strings.Contains(string(text), string(part)))
}

// inOrder gives a loop a map's keys sorted. In the map's own order, a loop that
// ends early would cost more on one run than on the next.
func (m *meter) inOrder(v ref.Val) ref.Val {
	fields, isMap := v.(traits.Mapper)
	if !isMap {
		return v
	}
	m.spend(count(fields) * keyCost)
	keys := appendItems(nil, fields)
	for _, key := range keys {
		m.weigh(key, 1)
	}
	slices.SortFunc(keys, func(a, b ref.Val) int {
		var order types.Int
		if comparer, is := a.(traits.Comparer); is && a.Type() == b.Type() {
			order, _ = comparer.Compare(b).(types.Int)
		}
		return cmp.Or(int(order), strings.Compare(a.Type().TypeName(), b.Type().TypeName()))
	})
	return types.NewRefValList(types.DefaultTypeAdapter, keys)
}
