package xrpl_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// minimalServer knows the commands in results, and the ledgers of chain by
// number, in API version 1. It sends afterwards behind each reply.
func minimalServer(t *testing.T, results map[string]string, afterwards string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		defer func() { _ = conn.CloseNow() }()
		for {
			var request struct {
				ID          int
				Command     string
				LedgerIndex json.RawMessage `json:"ledger_index"`
			}
			if wsjson.Read(r.Context(), conn, &request) != nil {
				return
			}
			reply := `"error": "unknownCmd"`
			if index, err := strconv.ParseUint(string(request.LedgerIndex), 10, 64); err == nil {
				reply = `"result": ` + string(chain[index-chain[0].Index()].JSON(1))
			} else if result, ok := results[request.Command]; ok {
				reply = `"result": ` + result
			}
			_ = conn.Write(r.Context(), websocket.MessageText, fmt.Appendf(nil, `{%s, "id": %d}`, reply, request.ID))
			_ = conn.Write(r.Context(), websocket.MessageText, []byte(afterwards))
		}
	}))
	t.Cleanup(server.Close)
	return "ws" + strings.TrimPrefix(server.URL, "http")
}

func TestLearnsTheNewestLedgerFromWhateverAServerOffers(t *testing.T) {
	const unrelated = `{"type": "serverStatus", "load_factor": 256}`
	for name, c := range map[string]struct {
		results    map[string]string
		afterwards string
	}{
		"server_info":   {map[string]string{"server_info": `{"info": {"validated_ledger": {"seq": "90000005"}}}`}, unrelated},
		"subscribe":     {map[string]string{"subscribe": `{"ledger_index": 90000005}`}, unrelated},
		"ledger":        {map[string]string{"ledger": string(chain[5].JSON(1))}, unrelated},
		"announcements": {map[string]string{"subscribe": `{}`}, `{"type": "ledgerClosed", "ledger_index": 90000005}`},
	} {
		t.Run(name, func(t *testing.T) {
			read(t, brisk(minimalServer(t, c.results, c.afterwards)), checkpointAt(chain[0])).expect(chain[1:6])
		})
	}
}

func TestRefusesAnnouncementsOfAnotherNetwork(t *testing.T) {
	url := minimalServer(t, nil, `{"type": "ledgerClosed", "ledger_index": 90000005, "network_id": 21337}`)
	r := read(t, brisk(url), checkpointAt(chain[0]))
	r.awaitStatus(pipeline.SourceStuck, "network_id 21337")
	r.expect(nil)
}

func TestAnAbsurdLedgerInTheAccountsStreamDoesNotStopTheSource(t *testing.T) {
	s := tell(t, "..w.")
	absurd := fmt.Sprintf(`{"type": "transaction", "validated": true, "ledger_index": %d}`, s.ledgers[1].Index()+1<<59)
	heard := minimalServer(t, map[string]string{"subscribe": `{}`}, absurd)
	server := serve(t, xrpltest.ServerConfig{}, s.ledgers[0])
	r := follow(t, brisk(server.URL(), heard), s.start(), justWallet)
	r.awaitStatus(pipeline.SourceCatchingUp)
	server.Add(s.ledgers[1:]...)
	s.expect(r.reach(s.last()), 2)
}

func TestRefusesAnAmendmentBlockedServer(t *testing.T) {
	url := minimalServer(t, map[string]string{"server_info": `{"info": {"amendment_blocked": true}}`}, "{}")
	read(t, brisk(url), pipeline.Checkpoint{}).awaitStatus(pipeline.SourceStuck, "amendment blocked", "upgrade")
}

func TestSaysWhenNoServerHasANewLedger(t *testing.T) {
	url := minimalServer(t, map[string]string{"subscribe": `{"ledger_index": 90000000}`}, "{}")
	read(t, brisk(url), checkpointAt(chain[0])).awaitStatus(pipeline.SourceFollowing, "no server has had a new ledger since")
}
