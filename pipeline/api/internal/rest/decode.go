package rest

import (
	"bytes"
	"context"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/doubt"
)

// maxEntries is the longest list that any field takes: a webhook's accounts.
const maxEntries = 100_000

// decoder stands between a body and encoding/json, which ignores the case of
// names, lets a repeated one win, and stops at the first fault without its path.
// Its input is valid JSON.
type decoder struct {
	faults
	// ctx takes the warnings.
	ctx context.Context
}

func isBlankText(data []byte) bool {
	var text string
	return json.Unmarshal(data, &text) == nil && strings.TrimSpace(text) == ""
}

// members yields the values of an object with their names, or of an array.
func members(data []byte) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		stream := json.NewDecoder(bytes.NewReader(data))
		for _, err := stream.Token(); err == nil && stream.More(); {
			var name string
			if data[0] == '{' {
				token, _ := stream.Token() // valid JSON has a name here
				name, _ = token.(string)
			}
			var value json.RawMessage
			if err = stream.Decode(&value); err == nil && !yield(name, value) {
				return
			}
		}
	}
}

// jsonName follows huma, for which a field is required unless it can be omitted.
func jsonName(f reflect.StructField) (name string, required bool) {
	name, options, _ := strings.Cut(f.Tag.Get("json"), ",")
	return name, name != "" && options == ""
}

func (d *decoder) decodeObject(data []byte, v reflect.Value, prefix string) {
	fields, seen := map[string]reflect.StructField{}, map[string]bool{}
	for _, field := range reflect.VisibleFields(v.Type()) {
		if name, _ := jsonName(field); name != "" {
			fields[name] = field
		}
	}
	for name, value := range members(data) {
		field, known := fields[name]
		_, required := jsonName(field)
		switch {
		case d.full():
			return
		case !known:
			d.add(prefix+name, "is not a field of this request")
		case seen[name]:
			d.add(prefix+name, "is given more than once")
		case required && string(value) == "null":
			d.add(prefix+name, "is required")
		default:
			if !required {
				d.warnOfBlank(value, field, prefix+name)
			}
			d.decode(value, v.FieldByIndex(field.Index), field.Tag, prefix+name)
		}
		seen[name] = true
	}
	for _, field := range reflect.VisibleFields(v.Type()) {
		if name, required := jsonName(field); required && !seen[name] {
			d.add(prefix+name, "is required")
		}
	}
}

// decode takes null for the zero value.
func (d *decoder) decode(data []byte, v reflect.Value, tag reflect.StructTag, path string) {
	if o, ok := v.Addr().Interface().(optional); ok {
		v = o.give()
	}
	if string(data) == "null" {
		return
	}
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	if err := d.decodeValue(data, v, tag, path); err != nil {
		d.add(path, err.Error())
	}
}

func (d *decoder) decodeValue(data []byte, v reflect.Value, tag reflect.StructTag, path string) error {
	_, textual := v.Addr().Interface().(encoding.TextUnmarshaler)
	switch kind := v.Kind(); {
	case v.Type() == reflect.TypeFor[json.RawMessage]():
		v.SetBytes(data)
	case textual || kind == reflect.String:
		var text string
		if data[0] != '"' || json.Unmarshal(data, &text) != nil {
			return errors.New("must be a string")
		}
		return setText(v, text)
	case v.CanInt():
		return setInteger(v, tag, string(data))
	case kind == reflect.Slice && data[0] != '[':
		return errors.New("must be a list")
	case (kind == reflect.Struct || kind == reflect.Map) && data[0] != '{':
		return errors.New("must be an object")
	case kind == reflect.Struct:
		d.decodeObject(data, v, path+".")
	case kind == reflect.Slice || kind == reflect.Map:
		return d.decodeEntries(data, v, path)
	case json.Unmarshal(data, v.Addr().Interface()) == nil:
	case kind == reflect.Bool:
		return errors.New("must be true or false")
	default:
		return errors.New("must be a number")
	}
	return nil
}

func (d *decoder) decodeEntries(data []byte, v reflect.Value, path string) error {
	isMap := v.Kind() == reflect.Map
	if isMap {
		v.Set(reflect.MakeMap(v.Type()))
	} else {
		v.Set(reflect.MakeSlice(v.Type(), 0, 0))
	}
	for name, value := range members(data) {
		if d.full() {
			break
		}
		if v.Len() == maxEntries {
			return fmt.Errorf("has more than %d entries", maxEntries)
		}
		entry, place := reflect.New(v.Type().Elem()).Elem(), path+"."+name
		if !isMap {
			place = fmt.Sprintf("%s[%d]", path, v.Len())
		}
		if err := d.decodeValue(value, entry, "", place); err != nil {
			d.add(place, err.Error())
		}
		if isMap {
			if v.MapIndex(reflect.ValueOf(name)).IsValid() {
				doubt.Warn(d.ctx, path, "has %.100q more than once, and only the last counts", name)
			}
			v.SetMapIndex(reflect.ValueOf(name), entry)
		} else {
			v.Set(reflect.Append(v, entry))
		}
	}
	return nil
}
