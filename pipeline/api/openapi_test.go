package api_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

// document is what the tests read of an OpenAPI document.
type document struct {
	Paths      map[string]map[string]operation
	Components struct{ Schemas map[string]*schema }
}

type operation struct {
	Description string
	Parameters  []struct {
		Name, In string
		Required bool
		Schema   *schema
	}
	RequestBody *content
	Responses   map[string]content
}

type content struct {
	Required bool
	Content  map[string]struct{ Schema *schema }
}

func (c content) json() *schema { return c.Content["application/json"].Schema }

type schema struct {
	Ref                  string `json:"$ref"`
	Type                 json.RawMessage
	Format               string
	Enum, Required       []string
	Minimum, Maximum     *float64
	Properties           map[string]*schema
	Items                *schema
	AdditionalProperties json.RawMessage
}

// contract is the documents that a site serves.
type contract struct {
	// operations is by "METHOD /path".
	operations map[string]operation
	routes     *http.ServeMux
	compiler   *jsonschema.Compiler
	documents  map[string]string
	// answered holds each "METHOD /path STATUS" that has been checked.
	answered map[string]bool
}

var recordings = map[string]string{"/openapi.json": "../../docs/openapi.json", "/webhooks/openapi.json": "testdata/custody.openapi.json"}

func parseDocument(t *testing.T, text string) (doc document) {
	rig.Check(t, json.Unmarshal([]byte(text), &doc))
	return doc
}

func loadContract(t *testing.T, url string) *contract {
	c := &contract{map[string]operation{}, http.NewServeMux(), jsonschema.NewCompiler(), map[string]string{}, map[string]bool{}}
	c.compiler.AssertFormat()
	for location := range recordings {
		text := send(t, rig.Must(http.NewRequest(http.MethodGet, url+location, nil))(t)).is(200, "openapi=3.1.0").body
		rig.Check(t, c.compiler.AddResource("file://"+location, rig.Must(jsonschema.UnmarshalJSON(strings.NewReader(text)))(t)))
		for path, methods := range parseDocument(t, text).Paths {
			for method, op := range methods {
				route := strings.ToUpper(method) + " " + path
				c.operations[route], c.documents[route] = op, "file://"+location
				if strings.HasSuffix(route, "{event_id}") {
					route = strings.Replace(route, "}", "...}", 1)
				}
				c.routes.Handle(route, http.NotFoundHandler())
			}
		}
	}
	return c
}

func (c *contract) check(t *testing.T, req *http.Request, r reply) {
	t.Helper()
	for _, name := range []string{"X-RateLimit-Limit", "X-RateLimit-Remaining", "X-RateLimit-Reset", "X-Request-Id"} {
		if r.header.Get(name) == "" {
			t.Errorf("%s has no %s", r.request, name)
		}
	}
	_, route := c.routes.Handler(req)
	if route = strings.Replace(route, "...", "", 1); route == "" {
		return
	}
	c.answered[fmt.Sprint(route, " ", r.status)] = true
	documented, ok := c.operations[route].Responses[strconv.Itoa(r.status)]
	if !ok {
		t.Fatalf("%s: the document has no %d: %.300s", r.request, r.status, r.body)
	}
	if s := documented.json(); s != nil && s.Ref != "" {
		body := rig.Must(jsonschema.UnmarshalJSON(strings.NewReader(r.body)))(t)
		if err := rig.Must(c.compiler.Compile(c.documents[route] + s.Ref))(t).Validate(body); err != nil {
			t.Errorf("%s is not as documented: %v", r.request, err)
		}
	}
}
