package remote

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Connection is the flags that all the commands have.
type Connection struct {
	Server string `env:"XRNOTIFY_SERVER" default:"http://127.0.0.1:8080" placeholder:"URL" help:"The daemon's address (default: ${default})."`
	Key    string `env:"XRNOTIFY_KEY,XRNOTIFY_ADMIN_KEY" help:"An API key."`
	JSON   bool   `name:"json" help:"Print the API's answer as JSON."`

	streams terminal.Streams
	// warnings is what the server has warned of so far.
	warnings []warning
}

// AfterApply hands the flags to the chosen subcommand.
func (c *Connection) AfterApply(parsed *kong.Context) error {
	c.streams.Err = parsed.Stderr
	parsed.Bind(c)
	return nil
}

// request is a call to the API. Its target is a path with any query.
type request struct {
	method, target string
	body           any
}

func get(target string) request            { return request{http.MethodGet, target, nil} }
func post(target string, body any) request { return request{http.MethodPost, target, body} }

// at returns the path of one item of a collection.
func at(collection, id string) string {
	return collection + "/" + url.PathEscape(strings.TrimSpace(id))
}

// query is parameters, of which the empty ones are not sent.
type query map[string]string

func (q query) on(path string) string {
	values := url.Values{}
	for name, value := range q {
		if value != "" {
			values.Set(name, value)
		}
	}
	return path + "?" + values.Encode()
}

// A redirect is not followed, since it would take the key elsewhere.
var client = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

func (c *Connection) baseURL() (*url.URL, error) {
	server := strings.TrimSpace(c.Server)
	if !strings.Contains(server, "://") {
		server = "http://" + server
	}
	base, err := url.Parse(strings.TrimSuffix(strings.TrimRight(server, "/"), "/v1"))
	if err != nil || base.Host == "" || base.RawQuery != "" || (base.Scheme != "http" && base.Scheme != "https") {
		return nil, errors.New("--server must be a URL such as http://127.0.0.1:8080")
	}
	return base, nil
}

// call returns the JSON of a successful answer, or nil if it has none.
func (c *Connection) call(ctx context.Context, r request) (json.RawMessage, error) {
	base, err := c.baseURL()
	if err != nil {
		return nil, err
	}
	var body []byte
	if r.body != nil {
		if body, err = encode(r.body); err != nil {
			return nil, err
		}
	}
	req, err := http.NewRequestWithContext(ctx, r.method, base.String()+r.target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("X-XRNotify-Key", strings.TrimSpace(c.Key))
	resp, err := client.Do(req)
	if err != nil {
		return nil, fmt.Errorf("no answer from %s: %w\nIs xrnotifyd serve running there? Choose the address with --server", base.Redacted(), errors.Unwrap(err))
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	var failure struct{ Error *refusal }
	switch {
	case err != nil:
		return nil, fmt.Errorf("read the answer of %s: %w", base.Redacted(), err)
	case resp.StatusCode == http.StatusNoContent:
		return nil, nil
	case resp.StatusCode/100 == 2 && json.Valid(answer):
		c.showWarnings(answer)
		if r.target == eventsPath && r.method == http.MethodPost && resp.StatusCode == http.StatusOK {
			c.streams.Warn(pipeline.Warning{Field: "--id", Message: "has been published before, so nothing is sent"})
		}
		return answer, nil
	case json.Unmarshal(answer, &failure) == nil && failure.Error != nil && failure.Error.Code != "":
		return nil, failure.Error
	}
	return nil, fmt.Errorf("%s answered %s, but not as the API does: check --server", base.Redacted(), resp.Status)
}

type warning struct {
	Field   string `json:"field"`
	Message string `json:"message"`
}

// showWarnings prints an answer's, each once however many pages repeat it.
func (c *Connection) showWarnings(answer json.RawMessage) {
	var said struct{ Warnings []warning }
	_ = json.Unmarshal(answer, &said) // an answer of another shape has none
	for _, w := range said.Warnings {
		if !slices.Contains(c.warnings, w) {
			c.warnings = append(c.warnings, w)
			c.streams.Warn(pipeline.Warning(w))
		}
	}
}

// encode keeps a payload's <, > and & as they are.
func encode(v any) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(v)
	return out.Bytes(), err
}
