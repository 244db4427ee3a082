package api_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

// caller makes requests with one key, and holds every reply to the contract.
type caller struct {
	t           *testing.T
	site        *site
	key, tenant string
}

type reply struct {
	t       *testing.T
	request string
	status  int
	header  http.Header
	body    string
}

// do takes a request as "METHOD /path", and then optionally a space and a body.
func (c caller) do(format string, args ...any) reply {
	c.t.Helper()
	method, rest, _ := strings.Cut(fmt.Sprintf(format, args...), " ")
	path, body, _ := strings.Cut(rest, " ")
	req := rig.Must(http.NewRequest(method, c.site.url+path, strings.NewReader(body)))(c.t)
	req.Header.Set("X-XRNotify-Key", c.key)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded") // as curl -d sends it
	r := send(c.t, req)
	c.site.contract.check(c.t, req, r)
	return r
}

func send(t *testing.T, req *http.Request) reply {
	t.Helper()
	resp, err := http.DefaultClient.Do(req)
	rig.Check(t, err)
	defer resp.Body.Close()
	return reply{t, req.Method + " " + req.URL.RequestURI(), resp.StatusCode, resp.Header, string(rig.Must(io.ReadAll(resp.Body))(t))}
}

// await repeats a GET until a field has a value.
func (c caller) await(path, field, value string) (r reply) {
	c.t.Helper()
	pipelinetest.Eventually(c.t, path+" to have "+field+"="+value, func() bool {
		r = c.do("GET %s", path).is(200)
		return r.get(field) == value
	})
	return r
}

// webhook creates one for an account's toy payments, and returns its id.
func (c caller) webhook(to *receiver, account, settings string) string {
	c.t.Helper()
	return c.do(`POST /v1/webhooks {"url":%q,"event_types":["coin.*"],"account_filters":[%q]%s}`, to.url, account, settings).is(201).get("id")
}

// get returns the value at a path such as "data.0.id": a string's text, else
// JSON. "#" is a list's length.
func (r reply) get(path string) string {
	value := json.RawMessage(r.body)
	for step := range strings.SplitSeq(path, ".") {
		var object map[string]json.RawMessage
		var list []json.RawMessage
		if json.Unmarshal(value, &list) != nil {
			_ = json.Unmarshal(value, &object)
			value = object[step]
		} else if step == "#" {
			return strconv.Itoa(len(list))
		} else if i, _ := strconv.Atoi(step); i < len(list) {
			value = list[i]
		} else {
			value = nil
		}
	}
	text := cmp.Or(string(value), "absent")
	_ = json.Unmarshal(value, &text)
	return text
}

// is checks the status, and fields given as "path=value".
func (r reply) is(status int, fields ...string) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("%s: got %d, want %d: %.500s", r.request, r.status, status, r.body)
	}
	for _, field := range fields {
		path, want, _ := strings.Cut(field, "=")
		rig.Equal(r.t, r.request+": "+path, r.get(path), want)
	}
	return r
}

func (r reply) refused(status int, code string) reply {
	r.t.Helper()
	return r.is(status, "error.code="+code, fmt.Sprint("error.status=", status), "error.request_id="+r.header.Get("X-Request-Id"))
}

// mentions checks that a field has a text in it.
func (r reply) mentions(path, text string) reply {
	r.t.Helper()
	if got := r.get(path); !strings.Contains(got, text) {
		r.t.Errorf("%s: %s is %q, without %q", r.request, path, got, text)
	}
	return r
}

func (r reply) hides(secrets ...string) reply {
	r.t.Helper()
	for _, secret := range secrets {
		if strings.Contains(r.body, secret) {
			r.t.Errorf("%s shows %q: %s", r.request, secret, r.body)
		}
	}
	return r
}

func payment(id, to string) rig.Tx { return rig.Tx{ID: id, Type: rig.Sent, From: "alice", To: to} }
