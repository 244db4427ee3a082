package celfilter

import (
	"bytes"
	"encoding/json"
	"math"
	"strings"
	"sync/atomic"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
)

// maxExtremeNumbers bounds the numbers at the ends of a double's range, which
// take a hundred times as long to read as any other.
const maxExtremeNumbers = 256

// payloads spares parsing an event again for each of many filters. It keeps
// several, because replays run beside routing.
type payloads struct {
	recent [4]atomic.Pointer[parsedPayload]
	next   atomic.Uint32
}

type parsedPayload struct {
	source []byte
	value  ref.Val
}

func (p *payloads) parse(source []byte) ref.Val {
	for i := range p.recent {
		if known := p.recent[i].Load(); known != nil && bytes.Equal(known.source, source) {
			return known.value
		}
	}
	value := parseJSON(source)
	p.recent[p.next.Add(1)%uint32(len(p.recent))].Store(&parsedPayload{bytes.Clone(source), value})
	return value
}

// parseJSON gives whole numbers as ints, in a time that is linear in the source.
func parseJSON(source []byte) ref.Val {
	decoder := json.NewDecoder(bytes.NewReader(source))
	decoder.UseNumber()
	var decoded any
	if err := decoder.Decode(&decoded); err != nil {
		return types.WrapErr(err)
	}
	var c converter
	value := c.convert(decoded)
	if c.extremes > maxExtremeNumbers {
		return types.NewErr("the payload costs too much to read: it has over %d numbers at the ends of a double's range", maxExtremeNumbers)
	}
	return value
}

type converter struct{ extremes int }

func (c *converter) convert(decoded any) ref.Val {
	switch v := decoded.(type) {
	case json.Number:
		return c.number(v)
	case []any:
		items := make([]ref.Val, len(v))
		for i, item := range v {
			items[i] = c.convert(item)
		}
		return types.NewRefValList(types.DefaultTypeAdapter, items)
	case map[string]any:
		fields := make(map[ref.Val]ref.Val, len(v))
		for name, field := range v {
			fields[types.String(name)] = c.convert(field)
		}
		return types.NewRefValMap(types.DefaultTypeAdapter, fields)
	}
	return types.DefaultTypeAdapter.NativeToValue(decoded)
}

func (c *converter) number(text json.Number) ref.Val {
	if n, err := text.Int64(); err == nil {
		return types.Int(n)
	}
	if c.extremes > maxExtremeNumbers {
		return types.NullValue
	}
	f, _ := text.Float64() // out of range is an infinity, which still compares
	underflow := f == 0 && strings.ContainsAny(string(text), "eE") && !strings.HasPrefix(strings.TrimLeft(strings.ToLower(string(text)), "-0."), "e")
	if size := math.Abs(f); size > 1e150 || size > 0 && size < 1e-150 || underflow {
		c.extremes++
	}
	return types.Double(f)
}
