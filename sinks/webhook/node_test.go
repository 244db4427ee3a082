package webhook_test

import (
	"bufio"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

// startNode runs the format's receiver from testdata, and returns its URL.
func startNode(t *testing.T, format, secret string) string {
	t.Helper()
	if _, err := exec.LookPath("node"); err != nil {
		pipelinetest.Unavailable(t, "Node is not installed")
	}
	cmd := exec.Command("node", "testdata/server.js", format)
	cmd.Env, cmd.Stderr = append(os.Environ(), "SECRET="+secret), os.Stderr
	stdin, _ := cmd.StdinPipe()
	stdout, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		stdin.Close()
		_ = cmd.Wait()
	})
	url, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(url)
}

func TestNodeReceiversAcceptEachFormat(t *testing.T) {
	const (
		dashed  = "6f1c2a9e-3b7d-4e58-9a10-c2d4e6f80b13"
		payload = `{"text":"\u003c&> \u2028 😀 \ud83d\ude00 \ud800","price":1.50,"big":1e21,"zero":-0,"10":1,"2":2}`
		parsed  = `{"2":2,"10":1,"text":"<&> ` + "\u2028" + ` 😀 😀 \ud800","price":1.5,"big":1e+21,"zero":0`
	)
	for _, format := range formats {
		t.Run(format, func(t *testing.T) {
			sink, d := newSink(t, local), delivery(startNode(t, format, dashed), format)
			d.Event.Payload = []byte(payload)
			if receipt, err := sink.Deliver(t.Context(), d); err == nil || receipt.Status != http.StatusUnauthorized {
				t.Fatalf("with the wrong secret: %d, %v", receipt.Status, err)
			}
			d.Endpoint.Secret = dashed
			if took := string(mustDeliver(t, sink, d).Body); !strings.HasPrefix(took, parsed) {
				t.Errorf("the receiver took %s", took)
			}
			d.ID, d.Attempt = "dlv_replay", 2
			if took := string(mustDeliver(t, sink, d).Body); took != "duplicate" {
				t.Errorf("the receiver took a repeat: %s", took)
			}
		})
	}
}

func TestTheDocsShowTheNodeReceivers(t *testing.T) {
	page, err := os.ReadFile("../../docs/formats.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range append([]string{"same"}, formats...) {
		code, err := os.ReadFile(fmt.Sprintf("testdata/%s.js", name))
		if err != nil || !strings.Contains(string(page), string(code)) {
			t.Errorf("docs/formats.md does not show testdata/%s.js as it is (%v)", name, err)
		}
	}
}
