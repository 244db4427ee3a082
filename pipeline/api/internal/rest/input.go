package rest

import (
	"encoding"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
)

// readInput fills a route's input. Probes and caches add parameters of their own
// to public routes, so those are lenient.
func readInput(r *http.Request, in reflect.Value, lenient bool) error {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil && !lenient {
		return badRequest("the query string is malformed: " + err.Error())
	}
	found := decoder{ctx: r.Context()}
	for _, field := range reflect.VisibleFields(in.Type()) {
		v := in.FieldByIndex(field.Index)
		if name := field.Tag.Get("path"); name != "" {
			v.SetString(validText(r.PathValue(name)))
		}
		if name := field.Tag.Get("query"); name != "" {
			if err := setParameter(v, field.Tag, query[name]); err != nil {
				found.add(name, err.Error())
			} else if query.Has(name) && strings.TrimSpace(query.Get(name)) == "" {
				doubt.Warn(r.Context(), name, "is empty, so it was ignored")
			}
			delete(query, name)
		}
	}
	if lenient {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		found.add(name, "is not a parameter of this route")
	}
	body := in.FieldByName("Body")
	if err := found.err(); err != nil {
		return err
	}
	if !body.IsValid() {
		warnOfBody(r)
		return nil
	}
	data, err := readBody(r)
	if err != nil {
		return err
	}
	found.decodeObject(data, body, "")
	return found.err()
}

func setParameter(v reflect.Value, tag reflect.StructTag, values []string) error {
	if len(values) > 1 {
		return errors.New("is given more than once")
	}
	text := strings.TrimSpace(strings.Join(values, ""))
	if text == "" {
		if text = tag.Get("default"); text == "" {
			return nil
		}
	}
	if choices := tag.Get("enum"); choices != "" {
		if text = strings.ToLower(text); !slices.Contains(strings.Split(choices, ","), text) {
			return errors.New("must be one of " + strings.ReplaceAll(choices, ",", ", "))
		}
	}
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	if v.CanInt() {
		return setInteger(v, tag, text)
	}
	return setText(v, text)
}

func setText(v reflect.Value, text string) error {
	if u, ok := v.Addr().Interface().(encoding.TextUnmarshaler); ok {
		return u.UnmarshalText([]byte(text))
	}
	if validText(text) != text {
		return errors.New("must be UTF-8 text without NUL")
	}
	v.SetString(text)
	return nil
}

func setInteger(v reflect.Value, tag reflect.StructTag, text string) error {
	// To JSON Schema, and to encoders that know only floats, 4.0 is an integer.
	if whole, fraction, _ := strings.Cut(text, "."); strings.Trim(fraction, "0") == "" {
		text = whole
	}
	n, err := strconv.ParseInt(text, 10, v.Type().Bits())
	least, noLeast := strconv.ParseInt(tag.Get("minimum"), 10, 64)
	most, noMost := strconv.ParseInt(tag.Get("maximum"), 10, 64)
	if err == nil && (noLeast != nil || n >= least) && (noMost != nil || n <= most) {
		v.SetInt(n)
		return nil
	}
	want := "must be a whole number"
	if noLeast == nil {
		want += " from " + tag.Get("minimum")
	}
	if noMost == nil {
		want += " to " + tag.Get("maximum")
	}
	return errors.New(want)
}
