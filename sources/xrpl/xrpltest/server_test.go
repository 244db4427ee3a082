package xrpltest_test

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const askForLedger = `"ledger_index":90000000,"transactions":true,"expand":true`

func serveOne(t *testing.T, config xrpltest.ServerConfig) (*xrpltest.Server, *websocket.Conn) {
	t.Helper()
	server, err := xrpltest.NewServer(config, xrpltest.NewGenerator(xrpltest.GeneratorConfig{}).Next())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	conn, _, err := websocket.Dial(t.Context(), server.URL(), nil) //nolint:bodyclose // Dial owns the body
	if err != nil {
		t.Fatal(err)
	}
	conn.SetReadLimit(-1)
	t.Cleanup(func() { _ = conn.CloseNow() })
	return server, conn
}

func exchange(t *testing.T, conn *websocket.Conn, request string) (string, error) {
	t.Helper()
	if err := conn.Write(t.Context(), websocket.MessageText, []byte(request)); err != nil {
		t.Fatal(err)
	}
	_, reply, err := conn.Read(t.Context())
	return string(reply), err
}

func TestEachFlavourAnswersInItsOwnWay(t *testing.T) {
	for _, c := range []struct {
		config              xrpltest.ServerConfig
		request, has, lacks string
	}{
		{xrpltest.ServerConfig{}, `"command":"ping"`, `"status":"success"`, "warnings"},
		{xrpltest.ServerConfig{}, `"command":"fee"`, "unknownCmd", "result"},
		{xrpltest.ServerConfig{}, `"command":"ledger",` + askForLedger, "metaData", "tx_json"},
		{xrpltest.ServerConfig{}, `"command":"ledger","api_version":2,` + askForLedger, "tx_json", "metaData"},
		{xrpltest.ServerConfig{Terse: true}, `"command":"ledger","api_version":2,` + askForLedger, "metaData", "tx_json"},
		{xrpltest.ServerConfig{OnlyV1: true}, `"command":"ledger","api_version":2`, "invalid_API_version", "result"},
		{xrpltest.ServerConfig{NetworkID: 2}, `"command":"server_info"`, `"network_id":2`, "clio"},
		{xrpltest.ServerConfig{Terse: true}, `"command":"server_info"`, `"seq":90000000`, "network_id"},
		{xrpltest.ServerConfig{Clio: true}, `"command":"server_info"`, `"id":2001`, "server_state"},
	} {
		_, conn := serveOne(t, c.config)
		reply, err := exchange(t, conn, `{"id":"x",`+c.request+`}`)
		if err != nil || !json.Valid([]byte(reply)) || !strings.Contains(reply, `"id":"x"`) || !strings.Contains(reply, c.has) || strings.Contains(reply, c.lacks) {
			t.Errorf("%+v, %s: got %.300s, %v", c.config, c.request, reply, err)
		}
	}
}

func TestTransactionsAreListedInHashOrder(t *testing.T) {
	_, conn := serveOne(t, xrpltest.ServerConfig{})
	text, err := exchange(t, conn, `{"command":"ledger",`+askForLedger+`}`)
	var reply struct {
		Result struct {
			Ledger struct{ Transactions []struct{ Hash string } }
		}
	}
	if err := errors.Join(err, json.Unmarshal([]byte(text), &reply)); err != nil {
		t.Fatal(err)
	}
	listed := reply.Result.Ledger.Transactions
	if len(listed) != 20 || !slices.IsSortedFunc(listed, func(a, b struct{ Hash string }) int { return strings.Compare(a.Hash, b.Hash) }) {
		t.Errorf("got %v", listed)
	}
}

func TestFaultsLookLikeTheRealOnes(t *testing.T) {
	server, conn := serveOne(t, xrpltest.ServerConfig{})
	server.Fail(90000000, xrpltest.TooBusy, xrpltest.HugeReply, xrpltest.OverLimit, xrpltest.OverLimit)
	const request = `{"id":1,"command":"ledger",` + askForLedger + `}`

	if reply, _ := exchange(t, conn, request); !strings.Contains(reply, "tooBusy") || strings.Contains(reply, `"id"`) {
		t.Errorf("tooBusy: got %s", reply)
	}
	if reply, err := exchange(t, conn, request); len(reply) < 20<<20 {
		t.Errorf("a huge reply: got %d bytes, %v", len(reply), err)
	}
	if _, err := exchange(t, conn, request); websocket.CloseStatus(err) != 1008 {
		t.Errorf("over the limit: got %v", err)
	}

	response, err := http.Post(server.HTTPURL(), "application/json", strings.NewReader(`{"method":"ledger","params":[{`+askForLedger+`}]}`))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if body, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusServiceUnavailable || json.Valid(body) {
		t.Errorf("over the limit: got %s %s", response.Status, body)
	}
}

// Programs link this package for demonstrations.
func TestDoesNotImportTesting(t *testing.T) {
	imports, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	if slices.Contains(strings.Fields(string(imports)), "testing") {
		t.Error("the package depends on testing")
	}
}
