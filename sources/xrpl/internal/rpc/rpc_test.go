package rpc

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestOutlineEmptiesOnlyDeepArrays(t *testing.T) {
	const in = `{"result":{"ledger":{"transactions": [{"id":9,"a":"]\"[\\"},[1]],"x":"["},"warnings":[{"id":2003}]},"id":7}`
	const want = `{"result":{"ledger":{"transactions": [],"x":"["},"warnings":[{"id":2003}]},"id":7}`
	if got := outline([]byte(in)); string(got) != want {
		t.Errorf("got %s", got)
	}
}

func FuzzOutline(f *testing.F) {
	f.Add([]byte(`{"id":3,"result":{"ledger":{"transactions":[{"id":"\\"}]}}}`))
	f.Add([]byte(`[[[["\`))
	f.Fuzz(func(t *testing.T, data []byte) {
		short := outline(data)
		var whole, outlined struct{ ID Number }
		if json.Unmarshal(data, &whole) == nil && (json.Unmarshal(short, &outlined) != nil || whole != outlined) {
			t.Errorf("%s became %s", data, short)
		}
	})
}

func TestHTTPAnswersAreSortedByWhatToDo(t *testing.T) {
	for _, c := range []struct {
		status           int
		retryAfter, body string
		kind             Kind
		wait             time.Duration
	}{
		{503, "", "Server is overloaded", OverLimit, 0},
		{429, "7", "", OverLimit, 7 * time.Second},
		{429, "9999", "", OverLimit, 9999 * time.Second},
		{429, "2.5", "", OverLimit, 2500 * time.Millisecond},
		{403, "", "Retry in 90 seconds", OverLimit, 90 * time.Second},
		{200, "", `{"result":{"error":"slowDown","error_message":"retry in ~180000ms"}}`, OverLimit, 3 * time.Minute},
		{200, "", `{"result":{"error":"internal"}}`, Refused, 0},
		{200, "", `{"error":"tooBusy"}`, OverLimit, 0},
		{200, "", `{"result":{"error":"quota","error_message":"retry in ~1500ms"}}`, OverLimit, 1500 * time.Millisecond},
		{200, "", `{"result":{"error":"notSynced"}}`, OutOfSync, 0},
		{200, "", `{"result":{"error":"lgrNotFound"}}`, Lacking, 0},
		{404, "", `{"result":{"error":"lgrNotFound"}}`, Lacking, 0},
		{400, "", "invalid_API_version", OldAPI, 0},
		{200, "", "<html>", Unreachable, 0},
		{307, "", "", Unreachable, 0},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path != "/" {
				t.Error("a redirect was followed")
			}
			w.Header().Set("Location", "/elsewhere")
			w.Header().Set("Retry-After", c.retryAfter)
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		}))
		endpoint, _ := ParseEndpoint(server.URL)
		conn, _ := Dial(t.Context(), endpoint, time.Minute, nil)
		_, err := conn.Call(t.Context(), ServerInfo)
		if kind, wait := Inspect(err); err == nil || kind != c.kind || wait != c.wait {
			t.Errorf("%d %s: got kind %d, wait %s, error %v", c.status, c.body, kind, wait, err)
		}
		conn.Close()
		server.Close()
	}
}

func TestLoadWarningsAreFoundWhereverTheyStand(t *testing.T) {
	for body, want := range map[string]bool{
		`{"result":{},"warning":"load"}`:                     true,
		`{"result":{"warning":"load"}}`:                      true,
		`{"result":{},"warnings":[{"id":2001},{"id":2003}]}`: true,
		`{"result":{},"warnings":[{"id":2001}]}`:             false,
	} {
		m, err := parseMessage([]byte(body))
		if err != nil {
			t.Fatal(err)
		}
		if reply, err := m.reply(nil, nil); err != nil || reply.NearLimit != want {
			t.Errorf("%s: got %+v, %v", body, reply, err)
		}
	}
}

func TestAnEndlessReplyIsCutOff(t *testing.T) {
	var d download
	if _, err := d.read(rand.NewChaCha8([32]byte{})); !errors.Is(err, errTooLarge) {
		t.Errorf("got %v", err)
	}
}

func TestALargeReplyOutlastsTheTimeoutWhileItMoves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var d download
		ctx, stop := d.watch(t.Context(), 15*time.Second)
		defer stop()
		body := &progressReader{Reader: strings.NewReader(strings.Repeat(" ", 1<<20)), download: &d}
		for range 100 {
			_, _ = body.Read(make([]byte, 8<<10))
			time.Sleep(time.Second)
		}
		if ctx.Err() != nil {
			t.Fatal("gave up on a reply that was arriving")
		}
		<-ctx.Done()
		if err := context.Cause(ctx); !strings.Contains(err.Error(), "did not answer") {
			t.Errorf("got %v", err)
		}
	})
}

func TestLoopbackIsNeverProxied(t *testing.T) {
	t.Setenv("HTTP_PROXY", "http://proxy.invalid:3128")
	for _, host := range []string{"127.0.0.1:5005", "[::1]:5005", "LocalHost", "node.localhost"} {
		if proxy, err := proxyFor(httptest.NewRequest(http.MethodPost, "http://"+host, nil)); proxy != nil || err != nil {
			t.Errorf("%s: got %v, %v", host, proxy, err)
		}
	}
}
