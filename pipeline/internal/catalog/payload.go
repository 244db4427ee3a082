package catalog

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/santhosh-tekuri/jsonschema/v6/kind"
	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/jsondepth"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

const maxPayload = 1 << 20

// encodePayload returns a host's payload as compact JSON, if it is one that the
// type allows.
func (t *Entry) encodePayload(v any) (json.RawMessage, error) {
	var buffer bytes.Buffer
	encoder := json.NewEncoder(&buffer)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return nil, model.Invalid("payload", "is not JSON: %v", err)
	}
	payload := bytes.TrimSpace(buffer.Bytes())
	switch {
	case len(payload) > maxPayload:
		return nil, &model.Error{Kind: model.ErrTooLarge, Code: "payload_too_large", Field: "payload",
			Message: fmt.Sprintf("is %d bytes, and the limit is 1 MiB", len(payload))}
	case payload[0] != '{':
		return nil, model.Invalid("payload", "must be a JSON object")
	case !utf8.Valid(payload):
		return nil, model.Invalid("payload", "is not valid UTF-8")
	case jsondepth.TooDeep(payload):
		return nil, model.Invalid("payload", "is nested deeper than %d levels", jsondepth.Limit)
	case t.schema == nil:
		return payload, nil
	}
	doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(payload))
	if err != nil {
		return nil, err
	}
	violation, ok := errors.AsType[*jsonschema.ValidationError](t.schema.Validate(doc))
	if !ok {
		return payload, nil
	}
	for len(violation.Causes) > 0 {
		violation = violation.Causes[0]
	}
	path := append([]string{"payload"}, violation.InstanceLocation...)
	switch k := violation.ErrorKind.(type) {
	case *kind.Required:
		path = append(path, k.Missing[0])
	case *kind.AdditionalProperties:
		path = append(path, k.Properties[0])
	}
	return nil, model.Invalid(model.Clip(strings.Join(path, ".")), "%s, against the schema of %s",
		model.Clip(violation.ErrorKind.LocalizedString(message.NewPrinter(language.English))), t.Name)
}

// members is the top level of a JSON object.
type members map[string]json.RawMessage

// topLevel returns nothing for what is not an object.
func topLevel(object []byte) (m members) {
	_ = json.Unmarshal(object, &m)
	return m
}

// text returns a member that is a string or a number, or else "".
func (m members) text(name string) string {
	var s string
	var n json.Number
	if json.Unmarshal(m[name], &s) != nil && json.Unmarshal(m[name], &n) == nil {
		return n.String()
	}
	return s
}

// deriveEntity fills in the entity that the publisher did not name.
func (t *Entry) deriveEntity(e *model.Facts, fields members) {
	if e.EntityType == "" {
		e.EntityType = t.EntityType
	}
	if e.EntityID != "" {
		return
	}
	parts := make([]string, len(t.EntityFields))
	for i, name := range t.EntityFields {
		if parts[i] = fields.text(name); parts[i] == "" {
			return
		}
	}
	e.EntityID = strings.Join(parts, ":")
}

func (t *Entry) compileSchema() error {
	if len(t.Schema) == 0 {
		return nil
	}
	doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(t.Schema))
	if err != nil {
		return fmt.Errorf("the schema is not JSON: %w", err)
	}
	const location = "urn:xrnotify:payload"
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(jsonschema.SchemeURLLoader{}) // a $ref reads neither files nor the network
	if err := compiler.AddResource(location, doc); err != nil {
		return err
	}
	if t.schema, err = compiler.Compile(location); err != nil {
		return fmt.Errorf("the schema is not valid: %w", err)
	}
	return nil
}
