package xrpltest_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

func resultOf(t *testing.T, server *xrpltest.Server, method, params string) []byte {
	t.Helper()
	response, err := http.Post(server.HTTPURL(), "application/json", strings.NewReader(`{"method":"`+method+`","params":[{`+params+`}]}`))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return body
}

func TestAccountTxPagesBothWays(t *testing.T) {
	g, wallet := xrpltest.NewGenerator(xrpltest.GeneratorConfig{Transactions: 2}), xrpltest.Address("wallet")
	var ledgers []xrpltest.Ledger
	var paid []string
	for i := range 7 {
		hash, err := g.Pay(xrpltest.Payment{From: xrpltest.Address("payer"), To: wallet, Amount: "1"})
		if err != nil {
			t.Fatal(err)
		}
		if paid = append(paid, hash); i%3 == 0 {
			ledgers = append(ledgers, g.Next(), g.Skip(1000))
		}
	}
	for _, config := range []xrpltest.ServerConfig{{}, {Clio: true, DefaultV2: true}} {
		server, err := xrpltest.NewServer(config, ledgers...)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(server.Close)
		server.Hide(paid[0])
		for _, forward := range []bool{true, false} {
			server.FailCommand("account_tx", xrpltest.EmptyPage)
			var got []string
			for marker := json.RawMessage("null"); marker != nil; {
				body := resultOf(t, server, "account_tx", fmt.Sprintf(`"account":%q,"limit":2,"forward":%t,"marker":%s`, wallet, forward, marker))
				var reply struct {
					Result struct {
						Marker       json.RawMessage
						Transactions []json.RawMessage
					}
				}
				if err := json.Unmarshal(body, &reply); err != nil {
					t.Fatal(err)
				}
				for _, tx := range reply.Result.Transactions {
					records, err := ledger.DecodeRecords(tx, "mainnet")
					if err != nil {
						t.Fatal(err)
					}
					got = append(got, records[0].ID)
				}
				marker = reply.Result.Marker
			}
			if !forward {
				slices.Reverse(got)
			}
			if !slices.Equal(got, paid[1:]) {
				t.Errorf("%+v, forward %t: got %.4s, want %.4s", config, forward, got, paid[1:])
			}
		}
	}
}

func TestSkippedLedgersAreChainedButForOneSeam(t *testing.T) {
	g := xrpltest.NewGenerator(xrpltest.GeneratorConfig{FirstIndex: 1, Transactions: 1})
	ledgers := []xrpltest.Ledger{g.Next(), g.Skip(100), g.Next(), g.Skip(1200), g.Next()}
	server, err := xrpltest.NewServer(xrpltest.ServerConfig{}, ledgers...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	for _, run := range [][2]uint64{{1, 104}, {1120, 1130}, {1200, 1303}} {
		var parent *ledger.Ledger
		for index := run[0]; index <= run[1]; index++ {
			l, err := ledger.Decode(resultOf(t, server, "ledger", fmt.Sprintf(`"ledger_index":%d,"transactions":true,"expand":true`, index)))
			if err != nil {
				t.Fatal(err)
			}
			if parent != nil && ((l.ParentHash == parent.Hash) == (index == 1203) || !l.CloseTime.After(parent.CloseTime)) {
				t.Errorf("ledger %d has the parent %s, after %s", index, l.ParentHash, parent.Hash)
			}
			parent = l
		}
	}
}
