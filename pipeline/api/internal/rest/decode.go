package rest

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"strings"
)

// maxEntries is the longest list that any field takes: a webhook's accounts.
const maxEntries = 100_000

// The decoder stands between a body and encoding/json, which ignores the case of
// names, lets a repeated one win, and stops at the first fault without its path.
// Its input is valid JSON.

// members yields the values of an object with their names, or of an array.
func members(data []byte) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		decoder := json.NewDecoder(bytes.NewReader(data))
		for _, err := decoder.Token(); err == nil && decoder.More(); {
			var name string
			if data[0] == '{' {
				token, _ := decoder.Token() // valid JSON has a name here
				name, _ = token.(string)
			}
			var value json.RawMessage
			if err = decoder.Decode(&value); err == nil && !yield(name, value) {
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

func (f *faults) decodeObject(data []byte, v reflect.Value, prefix string) {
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
		case f.full():
			return
		case !known:
			f.add(prefix+name, "is not a field of this request")
		case seen[name]:
			f.add(prefix+name, "is given more than once")
		case required && string(value) == "null":
			f.add(prefix+name, "is required")
		default:
			f.decode(value, v.FieldByIndex(field.Index), field.Tag, prefix+name)
		}
		seen[name] = true
	}
	for _, field := range reflect.VisibleFields(v.Type()) {
		if name, required := jsonName(field); required && !seen[name] {
			f.add(prefix+name, "is required")
		}
	}
}

// decode takes null for the zero value.
func (f *faults) decode(data []byte, v reflect.Value, tag reflect.StructTag, path string) {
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
	if err := f.decodeValue(data, v, tag, path); err != nil {
		f.add(path, err.Error())
	}
}

func (f *faults) decodeValue(data []byte, v reflect.Value, tag reflect.StructTag, path string) error {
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
		f.decodeObject(data, v, path+".")
	case kind == reflect.Slice || kind == reflect.Map:
		return f.decodeEntries(data, v, path)
	case json.Unmarshal(data, v.Addr().Interface()) == nil:
	case kind == reflect.Bool:
		return errors.New("must be true or false")
	default:
		return errors.New("must be a number")
	}
	return nil
}

func (f *faults) decodeEntries(data []byte, v reflect.Value, path string) error {
	isMap := v.Kind() == reflect.Map
	if isMap {
		v.Set(reflect.MakeMap(v.Type()))
	} else {
		v.Set(reflect.MakeSlice(v.Type(), 0, 0))
	}
	for name, value := range members(data) {
		if f.full() {
			break
		}
		if v.Len() == maxEntries {
			return fmt.Errorf("has more than %d entries", maxEntries)
		}
		entry, place := reflect.New(v.Type().Elem()).Elem(), path+"."+name
		if !isMap {
			place = fmt.Sprintf("%s[%d]", path, v.Len())
		}
		if err := f.decodeValue(value, entry, "", place); err != nil {
			f.add(place, err.Error())
		}
		if isMap {
			v.SetMapIndex(reflect.ValueOf(name), entry)
		} else {
			v.Set(reflect.Append(v, entry))
		}
	}
	return nil
}
