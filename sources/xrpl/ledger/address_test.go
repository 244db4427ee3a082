package ledger_test

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// The X-addresses are test vectors of the XLS-5 standard.
func TestAddressesOfBothKindsAreRead(t *testing.T) {
	const classic = "rGWrZyQqhTp9Xu7G5Pkayo7bXjH4k4QYpf"
	for text, want := range map[string]string{
		" " + classic + "\t\r\n":                          classic,
		"rrrrrrrrrrrrrrrrrrrrrhoLvTp":                     "rrrrrrrrrrrrrrrrrrrrrhoLvTp",
		"XVLhHMPHU98es4dbozjVtdWzVrDjtV5fdx1mHp98tDMoQXb": classic,
		"XVLhHMPHU98es4dbozjVtdWzVrDjtV8AqEL4xcZj5whKbmc": classic + " 0",
		"XVLhHMPHU98es4dbozjVtdWzVrDjtV18pX8yuPT7y4xaEHi": classic + " 4294967295",
		"TVE26TYGhfLC7tQDno7G8dGtxSkYQnSz1uDimDdPYXzSpyw": classic + " 1",
	} {
		account, err := ledger.ParseAddress(text)
		got := account.Address
		if account.Tag != nil {
			got += fmt.Sprint(" ", *account.Tag)
		}
		if err != nil || got != want {
			t.Errorf("%q gave %q and %v, want %q", text, got, err, want)
		}
	}
}

func TestAWrongAddressIsRefusedWithItsCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "empty",
		"r":                                  "too short",
		strings.Repeat("r", 1<<20):           "too long",
		"rGWrZyQqhTp9Xu7G5Pkayo7bXjH4k4QYpF": "checksum",
		"rGWrZyQqhTp9Xu7G5Pkay07bXjH4k4QYpf": "'0'",
		"XVLhHMPHU98es4dbozjVtdWzVrDjtV5fdx1mHp98tDMoQXc": "checksum",
	} {
		if _, err := ledger.ParseAddress(text); err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > 200 {
			t.Errorf("%.50q gave %.300v, want %q", text, err, want)
		}
	}
	if _, err := ledger.ParseAddress("sNotARealSeed"); err == nil || strings.Contains(err.Error(), "NotAReal") {
		t.Errorf("what may be a secret gave %v", err)
	}
}

func TestAnyAccountSurvivesEncodingAndNoTypingMistakeDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		id := [20]byte(rapid.SliceOfN(rapid.Byte(), 20, 20).Draw(t, "id"))
		address := ledger.EncodeAddress(id)
		if got, err := ledger.AccountID(address); err != nil || got != id {
			t.Fatalf("%s gave %x and %v", address, got, err)
		}
		mistyped := []byte(address)
		mistyped[rapid.IntRange(0, len(address)-1).Draw(t, "place")] ^= rapid.ByteRange(1, 255).Draw(t, "change")
		if _, err := ledger.AccountID(string(mistyped)); err == nil {
			t.Fatalf("%q passed for %s", mistyped, address)
		}
	})
}

func FuzzParseAddress(f *testing.F) {
	f.Add("rGWrZyQqhTp9Xu7G5Pkayo7bXjH4k4QYpf")
	f.Add("XVLhHMPHU98es4dbozjVtdWzVrDjtV8AqEL4xcZj5whKbmc")
	f.Fuzz(func(t *testing.T, text string) {
		account, err := ledger.ParseAddress(text)
		if err != nil {
			return
		}
		if id, err := ledger.AccountID(account.Address); err != nil || ledger.EncodeAddress(id) != account.Address {
			t.Errorf("%q gave %q, which is not a classic address: %v", text, account.Address, err)
		}
	})
}
