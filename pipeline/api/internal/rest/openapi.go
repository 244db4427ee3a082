package rest

import (
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"
)

// describe returns a face's OpenAPI document.
func describe(face Face) *huma.OpenAPI {
	schemas := huma.NewMapRegistry("#/components/schemas/", huma.DefaultSchemaNamer)
	doc := &huma.OpenAPI{
		OpenAPI: "3.1.0",
		Info:    &huma.Info{Title: face.Title, Version: "1"},
		// A relative address holds under any prefix.
		Servers: []*huma.Server{{URL: "./" + strings.Repeat("../", strings.Count(face.DocumentPath, "/")-1)}},
		Components: &huma.Components{Schemas: schemas, SecuritySchemes: map[string]*huma.SecurityScheme{
			"key":    {Type: "apiKey", In: "header", Name: keyHeader},
			"bearer": {Type: "http", Scheme: "bearer"},
		}},
	}
	operations := Each(face.Routes, func(r Route) *huma.Operation { return r.operation(schemas) })
	// So far these are the answers, which may gain fields. Inputs stay closed.
	for _, s := range schemas.Map() {
		s.AdditionalProperties = nil
	}
	for i, op := range operations {
		describeInput(op, face.Routes[i].input, schemas)
		doc.AddOperation(op)
	}
	return doc
}

func jsonContent(t reflect.Type, schemas huma.Registry, hint string) map[string]*huma.MediaType {
	return map[string]*huma.MediaType{"application/json": {Schema: schemas.Schema(t, true, hint)}}
}

func (r Route) operation(schemas huma.Registry) *huma.Operation {
	method, path, _ := strings.Cut(r.Pattern, " ")
	op := &huma.Operation{
		OperationID: r.ID, Method: method, Path: strings.ReplaceAll(path, "...}", "}"),
		Summary: r.Summary, Description: "Access: " + string(r.Access) + ".", Responses: map[string]*huma.Response{},
	}
	for _, status := range r.Statuses {
		answer := &huma.Response{Description: http.StatusText(status)}
		if r.output == nil {
			answer.Content = map[string]*huma.MediaType{"text/plain": {Schema: &huma.Schema{Type: huma.TypeString}}}
		} else if r.output != reflect.TypeFor[None]() {
			answer.Content = jsonContent(r.output, schemas, r.ID)
			if r.Access != Public && r.output.Kind() == reflect.Struct {
				describeWarnings(schemas.Schema(r.output, false, r.ID), schemas)
			}
		}
		op.Responses[strconv.Itoa(status)] = answer
	}
	refusals := slices.Clone(r.Refusals)
	if r.Access != Public {
		op.Security = []map[string][]string{{"key": {}}, {"bearer": {}}}
		refusals = append(refusals, http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden, http.StatusTooManyRequests, http.StatusInternalServerError)
	}
	if strings.Contains(path, "{") {
		refusals = append(refusals, http.StatusNotFound)
	}
	if _, ok := r.input.FieldByName("Body"); ok {
		refusals = append(refusals, http.StatusRequestEntityTooLarge)
	}
	for _, status := range refusals {
		op.Responses[strconv.Itoa(status)] = &huma.Response{Description: http.StatusText(status), Content: jsonContent(reflect.TypeFor[Failure](), schemas, "")}
	}
	return op
}

func describeInput(op *huma.Operation, input reflect.Type, schemas huma.Registry) {
	for _, field := range reflect.VisibleFields(input) {
		for _, in := range []string{"path", "query"} {
			if name := field.Tag.Get(in); name != "" {
				op.Parameters = append(op.Parameters, &huma.Param{
					Name: name, In: in, Required: in == "path", Description: field.Tag.Get("doc"), Schema: huma.SchemaFromField(schemas, field, ""),
				})
			}
		}
		if field.Name == "Body" {
			hint := op.OperationID + "Request"
			op.RequestBody = &huma.RequestBody{
				Content: jsonContent(field.Type, schemas, hint), Required: len(schemas.Schema(field.Type, false, hint).Required) > 0,
			}
		}
	}
}
