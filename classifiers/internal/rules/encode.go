package rules

import (
	"reflect"
	"strconv"
	"sync"
	"unsafe"

	fastjson "github.com/segmentio/encoding/json"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// JSON encodes a value of one of our own types, which cannot fail.
func JSON(value any) []byte {
	data, err := appendAny(nil, value)
	if err != nil {
		panic(err)
	}
	return data
}

// appendAny writes compact JSON with <, > and & left as they are, and the keys of
// maps in order, so that every reading of a ledger gives the same bytes.
func appendAny(dst []byte, value any) ([]byte, error) {
	return fastjson.Append(dst, value, fastjson.SortMapKeys)
}

// appendPayload is appendAny for a pointer to a payload. It writes the commonest
// fields itself, because the library parses again whatever a MarshalJSON gives
// it, and an offer has five amounts.
func appendPayload(dst []byte, payload any) (_ []byte, err error) {
	pointer := reflect.ValueOf(payload)
	start, fields := pointer.UnsafePointer(), fieldsOf(pointer.Type().Elem())
	dst = append(dst, '{')
	for i := range fields {
		f := &fields[i]
		at := unsafe.Add(start, f.offset)
		if dst = append(dst, f.key...); f.optional {
			at = *(*unsafe.Pointer)(at)
		}
		switch {
		case at == nil:
			dst = append(dst, "null"...)
		case f.kind == reflect.String:
			dst = fastjson.AppendEscape(dst, *(*string)(at), 0)
		case f.kind == reflect.Bool:
			dst = strconv.AppendBool(dst, *(*bool)(at))
		case f.kind == reflect.Uint32:
			dst = strconv.AppendUint(dst, uint64(*(*uint32)(at)), 10)
		case f.kind == reflect.Uint64:
			dst = strconv.AppendUint(dst, *(*uint64)(at), 10)
		case f.amount:
			dst = (*txn.Plain)(at).AppendJSON(dst)
		case f.of == memos && len(*(*[]ledger.Memo)(at)) == 0: // they are never nil
			dst = append(dst, "[]"...)
		default:
			if dst, err = appendAny(dst, reflect.NewAt(f.of, at).Interface()); err != nil {
				return dst, err
			}
		}
	}
	return append(dst, '}'), nil
}

type field struct {
	key    string // with its punctuation
	offset uintptr
	// An optional field is a pointer, and the rest then describes what it points to.
	optional, amount bool
	of               reflect.Type
	kind             reflect.Kind
}

var (
	fieldsByType sync.Map
	memos        = reflect.TypeFor[[]ledger.Memo]()
)

// fieldsOf lists a payload's fields. None is ever left out, as its schema says.
func fieldsOf(payload reflect.Type) (fields []field) {
	if known, ok := fieldsByType.Load(payload); ok {
		return known.([]field)
	}
	blank := reflect.New(payload).Elem()
	for _, visible := range reflect.VisibleFields(payload) {
		if visible.Anonymous {
			continue
		}
		f := field{
			key:    strconv.Quote(visible.Tag.Get("json")) + ":",
			offset: blank.FieldByIndex(visible.Index).UnsafeAddr() - blank.UnsafeAddr(),
			of:     visible.Type, optional: visible.Type.Kind() == reflect.Pointer,
		}
		if len(fields) > 0 {
			f.key = "," + f.key
		}
		if f.optional {
			f.of = f.of.Elem()
		}
		f.kind, f.amount = f.of.Kind(), f.of.ConvertibleTo(reflect.TypeFor[txn.Plain]())
		fields = append(fields, f)
	}
	fieldsByType.Store(payload, fields)
	return fields
}
