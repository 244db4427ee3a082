package xpop_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/prover"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/recorded"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/synth"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xpop"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestRecordedProofsHoldUntilAltered(t *testing.T) {
	const private = "ED74D4036C6591A4BDF9C54CEFA39B996A5DCE5F86D11FDA1874481CE9D5A1CDC1"
	for _, c := range []struct{ file, key, want string }{
		{"mainnet-83574103", "ED45D1840EE724BE327ABE9146503D5848EFD5F38B6D5FEDE71E80ACCE5E6E738B", "38555BBF7EC0F0EE 490766FBDCF409DE 34 35 28"},
		{"private-149", private, "D0F5762BD1D41555 CAD3AEA30BDAC743 10 10 8"},
		{"private-2164", private, "3367512D81C4B43F 5F6749A3CADB7B11 2 2 2"},
	} {
		t.Run(c.file, func(t *testing.T) {
			t.Parallel()
			proof, config := recorded.Values(t, "proof/xpop/"+c.file+".json")[0], xpop.Config{PublisherKeys: []string{c.key}}
			byPHP := bytes.ReplaceAll(proof, []byte("{}"), []byte("[]"))
			quoted := regexp.MustCompile(`"(index|close|cres)":(\d+)`).ReplaceAll(proof, []byte(`"$1":"$2"`))
			for _, proof := range [][]byte{proof, byPHP, quoted} {
				r, err := xpop.Verify(proof, config)
				check(t, err)
				got := fmt.Sprintf("%.16s %.16s %d %d %d", r.TransactionHash, r.LedgerHash, r.Signatures, r.Validators, r.Quorum)
				if got != c.want || !bytes.Contains(r.Transaction, []byte(`"TransactionType":"AccountSet"`)) {
					t.Errorf("got %s, want %s, for %s", got, c.want, r.Transaction)
				}
			}
			if _, err := xpop.Verify(proof, xpop.Config{}); !errors.Is(err, xpop.ErrUntrustedPublisher) {
				t.Errorf("by default it gave %v", err)
			}
			// Every value but the tree form's keys and inner hashes, which are not read.
			unread := regexp.MustCompile(`("key"|[^{]},"hash"):"$`)
			values, validations := regexp.MustCompile(`"([^"]+)"|(\d+)`).FindAllSubmatchIndex(proof, -1), 0
			for _, match := range values {
				start, end := max(match[2], match[4]), max(match[3], match[5])
				if proof[match[1]] == ':' || unread.Match(proof[max(0, start-20):start]) {
					continue
				}
				if bytes.HasPrefix(proof[start:], []byte("228")) || bytes.HasPrefix(proof[start:], []byte("220")) {
					if validations++; validations > 10 {
						continue
					}
				}
				changed, at := bytes.Clone(proof), (start+end)/2
				if changed[at] = '3'; proof[at] == '3' {
					changed[at] = '4'
				}
				if _, err := xpop.Verify(changed, config); err == nil {
					t.Errorf("it holds with the value after %s altered", proof[max(0, start-20):start])
				}
			}
			if len(values) < 40 || validations < 2 {
				t.Errorf("only %d values and %d validations were found", len(values), validations)
			}
		})
	}
}

var (
	publisher  = synth.NewSigner("publisher")
	validators = synth.NewSigners("validator", 5)
	ours       = xpop.Config{PublisherKeys: []string{publisher.Master.Hex()}}
)

// validate has the test validators sign a binary ledger, and returns its proofs.
func validate(reply []byte) (*ledger.Ledger, func(int) ([][]byte, error), error) {
	l, err := ledger.Decode(reply)
	if err != nil {
		return nil, nil, err
	}
	header, err := codec.ParseHeader(l.Header())
	registry := trust.NewRegistry(publisher.Master)
	_, listErr := registry.AddList(publisher.PublishV2(synth.List{Sequence: 1, Expires: l.CloseTime.Add(time.Hour), Validators: validators}), l.CloseTime)
	for _, v := range validators[:4] {
		_, _, voteErr := registry.AddValidation(v.Validation(synth.Vote{Ledger: synth.Ledger{Header: header}.ID(), Time: l.CloseTime}))
		err = errors.Join(err, voteErr)
	}
	return l, prover.New(l, registry), errors.Join(err, listErr)
}

// sample returns a ledger with one payment, and that payment's proof.
func sample() (synth.Ledger, []byte) {
	tx, txErr := synth.Transaction([]byte(`{"TransactionType":"Payment","Amount":"25000000"}`), []byte(`{"TransactionIndex":0,"TransactionResult":"tesSUCCESS"}`))
	l, ledgerErr := synth.NewLedger(codec.Header{Index: 90000000, Drops: 99999999999999999, CloseTime: 776768400}, tx)
	_, prove, err := validate(l.Reply(2))
	if err := errors.Join(txErr, ledgerErr, err); err != nil {
		panic(err)
	}
	pieces, _ := prove(0) // an empty proof fails its test
	return l, bytes.Join(pieces, nil)
}

func TestEveryTransactionOfALedgerHasAProofThatSharesItsPieces(t *testing.T) {
	t.Parallel()
	l, prove, err := validate(recorded.Values(t, "proof/binary/mainnet-90150378.jsonl")[0])
	check(t, err)
	first, err := prove(0)
	check(t, err)
	for i, record := range l.Records("") {
		pieces, err := prove(i)
		check(t, err)
		r, err := xpop.Verify(bytes.Join(pieces, nil), ours)
		check(t, err)
		if r.TransactionHash != record.ID || !bytes.Equal(r.Transaction, record.Data) || r.LedgerHash != l.Hash || r.Signatures != 4 {
			t.Errorf("record %d has the proof %+v", i, r)
		}
		if len(pieces) != 3 || !bytes.Equal(pieces[0], first[0]) || !bytes.Equal(pieces[1], first[1]) || !bytes.Contains(pieces[0], []byte(`"version":1`)) {
			t.Errorf("record %d has pieces of its own, or no list of version 1", i)
		}
	}
}

func TestAProofNeedsAQuorumOfAListOfItsTime(t *testing.T) {
	l, proof := sample()
	closed := codec.Time(l.Header.CloseTime)
	vote := synth.Vote{Ledger: l.ID(), Time: closed}
	partial, fork := vote, vote
	partial.Partial, fork.Ledger.Hash = true, codec.Hash{1}
	current := synth.List{Sequence: 1, Expires: closed.Add(time.Second), Validators: validators}
	expired, early := current, current
	expired.Expires, early.Effective, early.Expires = closed, closed.Add(time.Second), closed.Add(time.Hour)
	for _, c := range []struct {
		list         synth.List
		fourth, want string
	}{
		{current, validators[3].Validation(vote), "<nil>"},
		{current, validators[0].Validation(vote), "3 of 5"},
		{current, validators[3].Validation(partial), "3 of 5"},
		{current, validators[3].Validation(fork), "3 of 5"},
		{current, publisher.Validation(vote), "3 of 5"},
		{expired, validators[3].Validation(vote), "expired at"},
		{early, validators[3].Validation(vote), "takes effect only at"},
	} {
		var parts map[string]json.RawMessage
		check(t, json.Unmarshal(proof, &parts))
		parts["validation"] = fmt.Appendf(nil, `{"unl":%s,"data":{"a":%q,"b":%q,"c":%q,%q:%q}}`, publisher.Publish(c.list),
			validators[0].Validation(vote), validators[1].Validation(vote), validators[2].Validation(vote), validators[3].Master, c.fourth)
		changed, err := json.Marshal(parts)
		check(t, err)
		if _, err := xpop.Verify(changed, ours); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestAReceiverLinksNeitherThePipelineNorTheSource(t *testing.T) {
	t.Parallel()
	linked, err := exec.CommandContext(t.Context(), "go", "list", "-deps").Output()
	check(t, err)
	if found := regexp.MustCompile(`(?m)/pipeline|/sources/xrpl(/ledger)?$|/synth|^net/http$`).Find(linked); found != nil || !bytes.Contains(linked, []byte("/trust")) {
		t.Errorf("it links %s", found)
	}
}

// Whatever is accepted shows the one transaction that was signed.
func FuzzVerify(f *testing.F) {
	_, proof := sample()
	want, err := xpop.Verify(proof, ours)
	check(f, err)
	f.Add(proof)
	f.Fuzz(func(t *testing.T, proof []byte) {
		if got, err := xpop.Verify(proof, ours); err == nil && !bytes.Equal(got.Transaction, want.Transaction) {
			t.Errorf("it shows %s", got.Transaction)
		}
	})
}
