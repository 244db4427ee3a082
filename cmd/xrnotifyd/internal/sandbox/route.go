package sandbox

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// PayPath takes a [Payment]. Only a sandbox has it.
const PayPath = "/v1/sandbox/payments"

// payments answers once the daemon has read the payment's ledger, so that its
// events and deliveries can be asked for at once.
type payments struct {
	pipeline *pipeline.Pipeline
	chain    *chain
}

type receipt struct {
	TxHash      string `json:"tx_hash"`
	LedgerIndex uint64 `json:"ledger_index"`
	Result      string `json:"result"`
	Sender      string `json:"sender"`
	Network     string `json:"network"`
}

func (h payments) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	var answer any
	answer, err := h.pay(w, r)
	if err != nil {
		p := problemOf(err)
		w.WriteHeader(p.Error.Status)
		answer = p
	}
	_ = json.NewEncoder(w).Encode(answer) // the caller has gone
}

func (h payments) pay(w http.ResponseWriter, r *http.Request) (*receipt, error) {
	who, err := h.pipeline.Authenticate(r.Context(), cmp.Or(r.Header.Get("X-XRNotify-Key"), strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")))
	if err != nil {
		return nil, err
	}
	if !who.Can(pipeline.ScopeEventsWrite) {
		return nil, &pipeline.Error{Kind: pipeline.ErrForbidden, Code: "forbidden", Message: "paying needs a key with the scope " + string(pipeline.ScopeEventsWrite)}
	}
	var asked Payment
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, 4096))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&asked); err != nil {
		return nil, invalid("body", err)
	}
	payment, err := asked.script()
	if err != nil {
		return nil, err
	}
	done := h.chain.pay(payment)
	if errors.Is(done.err, errStopped) {
		return nil, done.err
	} else if done.err != nil {
		return nil, invalid("asset", done.err) // all else has been checked
	}
	closed, err := ledger.Decode(done.ledger.JSON(2))
	if err != nil {
		return nil, err
	}
	tx := closed.Transactions[slices.IndexFunc(closed.Transactions, func(tx ledger.Transaction) bool { return tx.Hash == done.hash })]
	result, _ := tx.Meta.Get("TransactionResult").Text()
	return &receipt{done.hash, done.ledger.Index(), result, customer, network}, h.awaitRead(r.Context(), done.ledger.Index())
}

func (h payments) awaitRead(ctx context.Context, index uint64) error {
	for {
		status, err := h.pipeline.Operator().Status(ctx)
		if err != nil || status.Checkpoint.LedgerIndex >= index {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-h.chain.stopped:
			return errStopped
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// problem is an error in the form of the API's.
type problem struct {
	Error struct {
		Code      string `json:"code"`
		Message   string `json:"message"`
		Status    int    `json:"status"`
		RequestID string `json:"request_id"`
	} `json:"error"`
}

func problemOf(err error) (p problem) {
	p.Error.Code, p.Error.Message, p.Error.Status, p.Error.RequestID = "internal_error", err.Error(), http.StatusInternalServerError, "req_"+rand.Text()
	if refusal, ok := errors.AsType[*pipeline.Error](err); ok {
		statuses := map[error]int{pipeline.ErrUnauthorized: http.StatusUnauthorized, pipeline.ErrForbidden: http.StatusForbidden}
		p.Error.Code, p.Error.Status = refusal.Code, cmp.Or(statuses[refusal.Kind], http.StatusBadRequest)
	}
	return p
}
