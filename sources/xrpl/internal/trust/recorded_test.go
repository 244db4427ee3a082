package trust_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/recorded"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
)

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// altered returns the text with another digit at a place.
func altered(text string, at int) string {
	if text[at] == '1' {
		return text[:at] + "2" + text[at+1:]
	}
	return text[:at] + "1" + text[at+1:]
}

func TestRecordedListsVerifyUntilAltered(t *testing.T) {
	t.Parallel()
	former := []trust.Key{must(trust.ParseKey("ED45D1840EE724BE327ABE9146503D5848EFD5F38B6D5FEDE71E80ACCE5E6E738B"))(t)}
	for _, c := range []struct {
		file       string
		publishers []trust.Key
		want       string
	}{
		{"mainnet-ripple-85", trust.DefaultKeys("mainnet"), "85 35 2027-04-06 17:51:34"},
		{"mainnet-ripple-60", trust.DefaultKeys("mainnet"), "60 36 2020-06-02 00:00:00"},
		{"mainnet-xrplf-2023102101", former, "2023102101 35 2024-04-18 00:00:00"},
		{"testnet-59", trust.DefaultKeys("testnet"), "59 6 2027-08-07 17:31:06"},
		{"devnet-v2", trust.DefaultKeys("devnet"), "1 5 2030-02-02 14:38:18"},
	} {
		data := recorded.File(t, "proof/lists/"+c.file+".json")
		l := must(trust.ParseLists(data, c.publishers))(t)[0]
		// A validator whose manifest failed would have its Ed25519 master key here.
		withManifests := l.Tally(func(k trust.Key) bool { return k[0] != 0xed }).Signed
		if got := fmt.Sprint(l.Sequence, withManifests, " ", l.Expires.Format(time.DateTime)); got != c.want {
			t.Errorf("%s: got %s, want %s", c.file, got, c.want)
		}
		if c.file == "devnet-v2" && l.Effective.Format(time.DateTime) != "2025-02-03 15:00:00" {
			t.Errorf("it takes effect at %s", l.Effective)
		}
		if _, err := trust.ParseLists(data, nil); !errors.Is(err, trust.ErrUntrustedPublisher) {
			t.Errorf("%s, from a stranger, gave %v", c.file, err)
		}
		parts := regexp.MustCompile(`"[^"]{60,}"`).FindAllIndex(data, -1)
		for _, part := range parts {
			for at := part[0] + 1; at < part[1]-5; at += (part[1] - part[0]) / 12 {
				if _, err := trust.ParseLists([]byte(altered(string(data), at)), c.publishers); err == nil {
					t.Errorf("%s was accepted with byte %d altered", c.file, at)
				}
			}
		}
		if len(parts) != 4 {
			t.Errorf("%s has %d parts", c.file, len(parts))
		}
	}
}

type recording struct {
	Hash        string `json:"ledger_hash"`
	Data        string `json:"ledger_data"`
	List        string
	Manifests   []string
	Validations []struct{ Data string }

	header   codec.Header
	id       trust.LedgerID
	closed   time.Time
	registry *trust.Registry
}

func load(t testing.TB, network, file string) *recording {
	var r recording
	if err := json.Unmarshal(recorded.File(t, "proof/validations/"+file+".json"), &r); err != nil {
		t.Fatal(err)
	}
	r.header = must(codec.ReadHeader(r.Data, 0, r.Hash))(t)
	r.id, r.closed = trust.LedgerID{Index: r.header.Index, Hash: r.header.Hash()}, codec.Time(r.header.CloseTime)
	r.registry = trust.NewRegistry(trust.DefaultKeys(network)...)
	must(r.registry.AddList(recorded.File(t, "proof/"+r.List), r.closed))(t)
	return &r
}

func (r *recording) count(t testing.TB) trust.Tally {
	for _, v := range r.Validations {
		if _, _, err := r.registry.AddValidation(v.Data); err != nil && !errors.Is(err, trust.ErrUnlisted) {
			t.Fatal(err)
		}
	}
	return must(r.registry.Tally(r.id, r.closed))(t)
}

func TestRecordedValidationsMakeTheirQuorum(t *testing.T) {
	t.Parallel()
	if got := load(t, "testnet", "testnet-21775816").count(t); got != (trust.Tally{Signed: 6, Needed: 5, Listed: 6}) {
		t.Errorf("on testnet, %s", got)
	}
	r := load(t, "mainnet", "mainnet-107862130")
	if got := r.count(t); got != (trust.Tally{Signed: 30, Needed: 28, Listed: 35}) {
		t.Errorf("by the list's manifests, %s", got)
	}
	for _, m := range r.Manifests {
		if !must(r.registry.AddManifest(m))(t) {
			t.Error("a newer manifest changed nothing")
		}
	}
	if got := r.count(t); got.Signed != 35 || !slices.Equal(r.registry.Validated(0, r.closed), []trust.LedgerID{r.id}) {
		t.Errorf("with the newer manifests, %s", got)
	}
	if e := must(r.registry.Evidence(r.header))(t); len(e.Validations) != 30 {
		t.Errorf("the evidence has %d validations", len(e.Validations))
	}
	for i, v := range r.Validations {
		if err := must(trust.ParseValidation(v.Data))(t).Verify(); err != nil {
			t.Error(err)
		}
		for at := i; at < len(v.Data); at += len(r.Validations) {
			if changed, err := trust.ParseValidation(altered(v.Data, at)); err == nil && changed.Verify() == nil {
				t.Errorf("validation %d verifies with digit %d altered", i, at)
			}
		}
	}
}

func TestARecordedRevocationIsForGood(t *testing.T) {
	var r struct {
		Key      string `json:"master_key"`
		Manifest []byte
	}
	if err := json.Unmarshal(recorded.File(t, "proof/validations/revocation.json"), &r); err != nil {
		t.Fatal(err)
	}
	key := must(trust.ParseKey(r.Key))(t)
	registry := trust.NewRegistry(key)
	for at := range r.Manifest {
		changed := bytes.Clone(r.Manifest)
		changed[at] ^= 1
		if _, err := registry.AddManifest(base64.StdEncoding.EncodeToString(changed)); err == nil {
			t.Errorf("it was accepted with byte %d altered", at)
		}
	}
	must(registry.AddManifest(base64.StdEncoding.EncodeToString(r.Manifest)))(t)
	if _, err := registry.Lists(now); key.String() != r.Key || err == nil || !strings.Contains(err.Error(), "is revoked") {
		t.Errorf("%s gave %v", key, err)
	}
}

// BenchmarkQuorum is the cost of one mainnet ledger: 40 messages, of which 35 are
// listed validators' and so verified, and the count.
func BenchmarkQuorum(b *testing.B) {
	r := load(b, "mainnet", "mainnet-107862130")
	for _, m := range r.Manifests {
		must(r.registry.AddManifest(m))(b)
	}
	for b.Loop() {
		if got := r.count(b); got.Signed != 35 {
			b.Fatal(got)
		}
		r.registry.Forget(r.id.Index + 1)
	}
}
