package config

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// decoder fills structs from YAML by their name tags. The library's own decoder
// would forget each value's line, which later checks need for their messages,
// and would make numbers of secrets such as 007.
type decoder struct {
	config  *Config
	anchors map[string]ast.Node
	visited int
	// path is that of the value being read.
	path string
}

// keyOf lets keys differ in letter case, and in - against _.
func keyOf(name string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "-", "_")
}

func fieldsOf(t reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	for _, f := range reflect.VisibleFields(t) {
		if name := f.Tag.Get("name"); name != "" {
			fields[keyOf(name)] = f
		}
	}
	return fields
}

func (d *decoder) fault(node ast.Node, path string, err error) error {
	if _, placed := errors.AsType[*Error](err); placed || err == nil {
		return err
	}
	if path != "" {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return d.config.atLine(lineOf(node), err)
}

func (d *decoder) warn(node ast.Node, format string, args ...any) {
	d.config.warn(d.fault(node, d.path, fmt.Errorf(format, args...)))
}

func (d *decoder) decode(at ast.Node, v reflect.Value, path string) error {
	d.path = path
	node, err := d.resolve(at)
	if err != nil {
		return d.fault(at, path, err)
	}
	if node.Type() == ast.NullType {
		if path != "" {
			d.warn(at, "has no value, so it is empty or the default")
		}
		return nil
	}
	d.config.lines[keyOf(path)] = lineOf(at)
	list, isList := node.(*ast.SequenceNode)
	_, isText := v.Addr().Interface().(encoding.TextUnmarshaler)
	switch {
	case v.Type() == reflect.TypeFor[json.RawMessage]():
		var value []byte
		value, err = d.document(node)
		v.SetBytes(value)
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		err = d.decode(node, v.Elem(), path)
	case v.Kind() == reflect.Struct:
		err = d.decodeStruct(node, v, path)
	case v.Kind() == reflect.Map:
		err = d.decodeMap(node, v, path)
	case v.Kind() == reflect.Slice && isList:
		v.Set(reflect.MakeSlice(v.Type(), len(list.Values), len(list.Values)))
		for i := 0; i < len(list.Values) && err == nil; i++ {
			err = d.decode(list.Values[i], v.Index(i), fmt.Sprintf("%s[%d]", path, i))
		}
	case v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Struct:
		err = d.decodeNamed(node, v, path)
	case v.Kind() == reflect.Slice && !isText: // one value stands for a list of one
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		err = d.decode(node, v.Index(0), path+"[0]")
	default:
		err = d.decodeScalar(node, v)
	}
	return d.fault(at, path, err)
}

func (d *decoder) decodeStruct(node ast.Node, v reflect.Value, path string) error {
	pairs, err := d.pairs(node)
	if err != nil {
		return err
	}
	fields, seen := fieldsOf(v.Type()), map[string]bool{}
	for _, p := range pairs {
		key := keyOf(p.key)
		field, known := fields[key]
		switch {
		case !known:
			return d.fault(p.at, path, fmt.Errorf("unknown key %.60q; the keys here are %s", p.key, strings.Join(slices.Sorted(maps.Keys(fields)), ", ")))
		case seen[key]:
			return d.fault(p.at, path, fmt.Errorf("the key %s is given twice", key))
		}
		if seen[key] = true; d.config.only != "" && key != d.config.only {
			continue
		}
		if harm := field.Tag.Get("blank"); harm != "" && p.value.Type() == ast.NullType {
			return d.fault(p.at, path+"."+key, errors.New("has no value, "+harm))
		}
		if err := d.decode(p.value, v.FieldByIndex(field.Index), strings.TrimPrefix(path+"."+key, ".")); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) decodeMap(node ast.Node, v reflect.Value, path string) error {
	pairs, err := d.pairs(node)
	v.Set(reflect.MakeMap(v.Type()))
	for i := 0; i < len(pairs) && err == nil; i++ {
		value := reflect.New(v.Type().Elem()).Elem()
		err = d.decode(pairs[i].value, value, path+"."+pairs[i].key)
		v.SetMapIndex(reflect.ValueOf(pairs[i].key), value)
	}
	return err
}

// decodeNamed reads a list of named things that is written as a map by name.
func (d *decoder) decodeNamed(node ast.Node, v reflect.Value, path string) error {
	pairs, err := d.pairs(node)
	if err != nil {
		return errors.New("must be a list, or a map by name")
	}
	v.Set(reflect.MakeSlice(v.Type(), len(pairs), len(pairs)))
	for i, p := range pairs {
		item := fmt.Sprintf("%s[%d]", path, i)
		v.Index(i).FieldByName("Name").SetString(p.key)
		if err := d.decode(p.value, v.Index(i), item); err != nil {
			return err
		}
		d.config.lines[item] = lineOf(p.at)
		if name := v.Index(i).FieldByName("Name").String(); name != p.key {
			d.config.Warn(item, "is named %.60q, so its key %.60q is ignored", name, p.key)
		}
	}
	return nil
}

func (d *decoder) decodeScalar(node ast.Node, v reflect.Value) error {
	warned := len(d.config.Warnings)
	text, err := d.textOf(node)
	if err != nil {
		return err
	}
	if strings.TrimSpace(text) == "" && len(d.config.Warnings) == warned && !strings.HasSuffix(d.path, "description") {
		d.warn(node, "is empty")
	}
	if v.Kind() == reflect.String && v.Type() == reflect.TypeFor[string]() {
		v.SetString(text)
		return nil
	}
	text = strings.TrimSpace(text)
	if u, ok := v.Addr().Interface().(encoding.TextUnmarshaler); ok {
		return u.UnmarshalText([]byte(text))
	}
	switch v.Kind() {
	case reflect.Bool:
		yes := slices.Contains([]string{"true", "yes", "on", "1"}, strings.ToLower(text))
		if !yes && !slices.Contains([]string{"false", "no", "off", "0"}, strings.ToLower(text)) {
			return fmt.Errorf("%.40q is neither true nor false", text)
		}
		v.SetBool(yes)
	case reflect.Float64:
		f, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return fmt.Errorf("%.40q is not a number such as 2.5", text)
		}
		v.SetFloat(f)
	default:
		n, err := strconv.ParseUint(strings.ReplaceAll(text, "_", ""), 10, v.Type().Bits())
		if err != nil {
			return fmt.Errorf("%.40q is not a whole number from 0, in digits only", text)
		}
		v.SetUint(n)
	}
	return nil
}
