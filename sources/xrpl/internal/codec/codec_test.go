package codec_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/mr-tron/base58"
	"pgregory.net/rapid"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/synth"
)

// The property tests draw the same cases every time, unless -rapid.seed names others.
func init() { _ = flag.Set("rapid.seed", "1") }

const (
	issuer = "rHb9CJAWyB4rj91VRWn96DkukG4bwdtyTh"
	mpt    = "0000000AB5F762798A53D543A014CAF8B297CFF8F2F937E8"
)

func token(currency, value string) string {
	return fmt.Sprintf(`{"Amount":{"currency":%q,"issuer":%q,"value":%q}}`, currency, issuer, value)
}

// spellings are objects as rippled writes them.
var spellings = []string{
	`{"Amount":"0"}`, `{"Amount":"-1"}`, `{"Amount":"100000000000000000"}`,
	`{"Amount":{"mpt_issuance_id":"` + mpt + `","value":"9223372036854775807"}}`,
	token("USD", "0"), token("usd", "-1.5"), token("$@?", "0.0000000001"), token("USD", "99999999999.99999"),
	token("USD", "1000000000000000e-26"), token("USD", "1000000000000000e-4"), token("USD", "1000000000000000"),
	token("USD", "1000000000000000e-96"), token("USD", "-9999999999999999e80"),
	token("0000000000000000000000005852500000000000", "1"), // XRP, as a token
	token("0000000000000000000000005522440000000000", "1"), // with a quote
	token("524C555344000000000000000000000000000000", "1"),
	`{"OwnerNode":"0","ExchangeRate":"5a0abc","MPTAmount":"255"}`,
	`{"AssetsAvailable":"0","AssetsMaximum":"1e13","AssetsTotal":"-1.25","DebtTotal":"9223372036854775807","DebtMaximum":"99e20"}`,
	`{"LoanScale":-3}`, `{"Account":""}`, `{"Domain":""}`, `{"Indexes":[]}`, `{"Memos":[{"Memo":{}}]}`,
	`{"PermissionValue":"Payment"}`, `{"PermissionValue":"PaymentBurn"}`, `{"PermissionValue":70000}`,
	`{"LedgerEntryType":"Unknown999","TransactionType":"Unknown250","TransactionResult":"Unknown255"}`,
	`{"Asset":{"currency":"XRP"},"Asset2":{"mpt_issuance_id":"` + mpt + `"},"BaseAsset":"XRP"}`,
	`{"XChainBridge":{"LockingChainDoor":"` + issuer + `","LockingChainIssue":{"currency":"XRP"},"IssuingChainDoor":"` + issuer +
		`","IssuingChainIssue":{"currency":"EUR","issuer":"` + issuer + `"}}}`,
	`{"Paths":[[{"account":"` + issuer + `","type":1},{"currency":"XRP","type":16}],[{"mpt_issuance_id":"` + mpt + `","issuer":"` + issuer + `","type":96}]]}`,
	`{"Domain":"` + strings.Repeat("AB", 193) + `","MemoData":"` + strings.Repeat("CD", 12481) + `"}`,
}

type rendered struct {
	Fields json.RawMessage `json:"tx_json"`
	Blob   string          `json:"tx_blob"`
}

func render(t testing.TB, blob []byte) (r rendered, _ error) {
	t.Helper()
	data, spans, err := new(codec.Renderer).Render(&codec.Transaction{Blob: blob, Meta: []byte{0x20, 0x1c, 0, 0, 0, 0}}, codec.Place{})
	if err := json.Unmarshal(data, &r); err != nil {
		t.Fatalf("%X gave %s: %v", blob, data, err)
	}
	for i, s := range spans {
		if !json.Valid(data[s.Start:s.End]) || spans[i+int(s.Inside())].End > s.End {
			t.Fatalf("%X gave %s, with the span %+v", blob, data, s)
		}
	}
	return r, err
}

func TestValuesAreSpelledAsRippledDoes(t *testing.T) {
	for _, want := range spellings {
		blob, err := synth.Encode([]byte(want))
		if err != nil {
			t.Fatalf("%s: %v", want, err)
		}
		if got, err := render(t, blob); err != nil || string(got.Fields) != want {
			t.Errorf("got %s and %v, want %s", got.Fields, err, want)
		}
	}
}

func unhex(text string) []byte {
	data, _ := hex.DecodeString(strings.ReplaceAll(text, " ", "")) // the tests' own
	return data
}

func TestAnUnknownFieldIsPassedOverAndItsBytesAreKept(t *testing.T) {
	// A number, a blob, an object with fields in it, and an array.
	blob := unhex("2400000007 20F000000001 70F002ABCD E0F0 2400000001 E1 F0F0 EA E1 F1 001010 05")
	if got, err := render(t, blob); err != nil || string(got.Fields) != `{"Sequence":7,"TickSize":5}` || !bytes.Equal(unhex(got.Blob), blob) {
		t.Errorf("got %s with %s, and %v", got.Fields, got.Blob, err)
	}
}

func TestWhatARendererHasGivenOutNeverChanges(t *testing.T) {
	var r codec.Renderer
	var transactions []codec.Transaction
	var given [][]byte
	var indexes [][]codec.Span
	for i := range 300 { // they cross the ends of blocks, and some are larger than one
		blob := append(codec.AppendLength([]byte{0x73}, i*i%997), bytes.Repeat([]byte{byte(i)}, i*i%997)...)
		blob = append(append(append(blob, 0xf9), bytes.Repeat([]byte{0xea, 0x7d, 1, byte(i), 0xe1}, 1+i%7*i%3000*(1+i/290*9))...), 0xf1)
		transactions = append(transactions, codec.Transaction{Blob: blob[:len(blob)-i%13/12], Meta: []byte{0x20, 0x1c, 0, 0, 0, byte(i)}})
		data, spans, _ := r.Render(&transactions[i], codec.Place{})
		given, indexes = append(given, data), append(indexes, spans)
	}
	if !slices.ContainsFunc(given, func(data []byte) bool { return len(data) > 128<<10 }) {
		t.Error("no transaction is larger than a block")
	}
	for i := range transactions {
		data, spans, err := new(codec.Renderer).Render(&transactions[i], codec.Place{})
		if (err != nil) != (i%13 == 12) || !json.Valid(data) || !bytes.Equal(given[i], data) || !slices.Equal(indexes[i], spans) {
			t.Fatalf("transaction %d (%v) is now %.200s, want %.200s", i, err, given[i], data)
		}
	}
}

func TestMalformedBytesAreRefusedWithTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		"":                                "the transaction is empty",
		"2400000007 2500":                 "PreviousTxnLgrSeq at byte 5: the data is cut short",
		"2400000007 0163":                 "field 1 of type 99 at byte 5: its type is unknown",
		"2400000007 2400000007":           "repeated or out of order",
		"200400000007":                    "takes no byte of its own",
		"77FEFFFF":                        "over the limit",
		"77FF":                            "cut short",
		"8101AB":                          "an account has 1 bytes",
		"011301AB":                        "no whole number of hashes",
		"E1":                              "ends what was not begun",
		"EA":                              "cut short",
		"F9 2400000007":                   "holds only objects",
		"011202":                          "unknown kind",
		"61C0" + strings.Repeat("01", 47): "not a token's value",
		strings.Repeat("EA", 1000):        "nested deeper",
		strings.Repeat("F9EA", 1000):      "nested deeper",
		strings.Repeat("E0F0", 1000):      "nested deeper",
	} {
		got, err := render(t, unhex(text))
		if err == nil || !strings.Contains(err.Error(), want) || got.Fields != nil || !bytes.Equal(unhex(got.Blob), unhex(text)) {
			t.Errorf("%.40s gave %v, want %q", text, err, want)
		}
	}
}

func TestOurEncodingsAgreeWithTheLibraries(t *testing.T) {
	alphabet := base58.NewAlphabet(codec.Base58Digits)
	rapid.Check(t, func(t *rapid.T) {
		var id [20]byte
		tail := rapid.SliceOfN(rapid.Byte(), 0, 20).Draw(t, "id")
		copy(id[20-len(tail):], tail)
		payload := append([]byte{0}, id[:]...)
		sum := codec.Checksum(payload)
		if got, want := string(codec.AppendAddress(nil, id)), base58.EncodeAlphabet(append(payload, sum[:]...), alphabet); got != want {
			t.Fatalf("the address is %s, want %s", got, want)
		}
		if got, want := string(codec.AppendHex([]byte("x"), tail)), fmt.Sprintf("x%X", tail); got != want {
			t.Fatalf("the hex is %s, want %s", got, want)
		}
	})
	for c := range 256 {
		for at := range 18 {
			text := []byte("0123456789ABCDEF01")
			text[at] = byte(c)
			want, wantErr := hex.DecodeString(string(text))
			if got, err := codec.AppendUnhex(nil, string(text)); !errors.Is(err, wantErr) || !bytes.Equal(got, want) {
				t.Fatalf("%q gave %X and %v", text, got, err)
			}
		}
	}
}

func TestAHeaderOnlyReplyIsHashed(t *testing.T) {
	l := synth.Ledger{Header: codec.Header{Index: 9, Parent: codec.Hash{1}, TxRoot: codec.Hash{2}, CloseTime: 5}}
	reply := string(l.HeaderReply())
	if got, err := codec.ReadHeaderReply([]byte(`{"id":1,"result":` + reply + `}`)); err != nil || got != l.Header {
		t.Errorf("got %+v and %v", got, err)
	}
	for altered, want := range map[string]error{
		strings.Replace(reply, `"00000009`, `"00000008`, 1): codec.ErrMismatch,
		strings.Replace(reply, `:9,`, `:8,`, 1):             codec.ErrMismatch,
		`{"ledger":{"parent_hash":"AB"}}`:                   codec.ErrNotBinary,
	} {
		if _, err := codec.ReadHeaderReply([]byte(altered)); !errors.Is(err, want) {
			t.Errorf("%s gave %v, want %v", altered, err, want)
		}
	}
}

// Any bytes give JSON with a true index, and Split reads whatever Render does.
func FuzzRender(f *testing.F) {
	for _, text := range spellings[:len(spellings)-1] {
		blob, _ := synth.Encode([]byte(text))
		f.Add(blob)
	}
	f.Fuzz(func(t *testing.T, blob []byte) {
		parts, splitErr := codec.Split(blob)
		if _, err := render(t, blob); err != nil {
			return
		}
		var joined []byte
		for _, part := range parts {
			joined = append(joined, part.Raw...)
		}
		if splitErr != nil || !bytes.Equal(joined, blob) {
			t.Errorf("%X was split into %X, with the error %v", blob, joined, splitErr)
		}
	})
}
