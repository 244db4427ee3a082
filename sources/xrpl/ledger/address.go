package ledger

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/mr-tron/base58"

	"github.com/xrnotifyd/xrnotify/pipeline/route"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

const (
	checksumSize = 4
	// longestAddress keeps base 58, which takes quadratic time, off long text.
	longestAddress = 47
)

var (
	alphabet = base58.NewAlphabet(codec.Base58Digits)

	mainnetPrefix = []byte{0x05, 0x44}
	testPrefix    = []byte{0x04, 0x93}
)

// ParseAddress reads a classic address (r…) or an X-address (X…, or T… on test
// networks), verifies its checksum and ignores spaces around it. The result
// has the classic address, and the tag of an X-address that carries one.
func ParseAddress(text string) (route.Account, error) {
	text = strings.TrimSpace(text)
	if !strings.HasPrefix(text, "X") && !strings.HasPrefix(text, "T") {
		if _, err := AccountID(text); err != nil {
			return route.Account{}, err
		}
		return route.Account{Address: text}, nil
	}
	account, err := parseXAddress(text)
	if err != nil {
		return route.Account{}, fmt.Errorf("%.60q is not an X-address: %w", text, err)
	}
	return account, nil
}

// parseXAddress reads a prefix, an account id, a flag for the tag, and 8 bytes
// of which the tag has the first 4.
func parseXAddress(text string) (route.Account, error) {
	payload, err := decodeChecked(text)
	if err != nil {
		return route.Account{}, err
	}
	if len(payload) != 31 || !bytes.HasPrefix(payload, mainnetPrefix) && !bytes.HasPrefix(payload, testPrefix) {
		return route.Account{}, errors.New("it encodes something else")
	}
	account := route.Account{Address: EncodeAddress([20]byte(payload[2:22]))}
	switch flag, tag := payload[22], binary.LittleEndian.Uint64(payload[23:]); {
	case flag == 1 && tag>>32 == 0:
		account.Tag = new(uint32(tag))
	case flag != 0 || tag != 0:
		return route.Account{}, errors.New("its tag is not a 32-bit number")
	}
	return account, nil
}

// AccountID returns the 20 bytes that a classic address stands for.
func AccountID(address string) ([20]byte, error) {
	if strings.HasPrefix(address, "s") {
		// Not quoted: errors end up in logs.
		return [20]byte{}, errors.New("the text is not an address: it starts with s, as a secret seed does")
	}
	payload, err := decodeChecked(address)
	if err == nil && (len(payload) != 21 || payload[0] != 0) {
		err = errors.New("it encodes something else")
	}
	if err != nil {
		return [20]byte{}, fmt.Errorf("%.60q is not an XRP Ledger address: %w", address, err)
	}
	return [20]byte(payload[1:]), nil
}

// EncodeAddress returns the classic address of an account id.
func EncodeAddress(id [20]byte) string {
	return string(codec.AppendAddress(make([]byte, 0, longestAddress), id))
}

func decodeChecked(text string) ([]byte, error) {
	switch {
	case text == "":
		return nil, errors.New("it is empty")
	case len(text) > longestAddress:
		return nil, errors.New("it is too long")
	}
	for _, c := range text {
		if !strings.ContainsRune(codec.Base58Digits, c) {
			return nil, fmt.Errorf("no address has the character %q", c)
		}
	}
	decoded, err := base58.DecodeAlphabet(text, alphabet)
	if err != nil || len(decoded) <= checksumSize {
		return nil, errors.New("it is too short")
	}
	payload, sum := decoded[:len(decoded)-checksumSize], decoded[len(decoded)-checksumSize:]
	if codec.Checksum(payload) != [checksumSize]byte(sum) {
		return nil, errors.New("its checksum is wrong, so look for a typing mistake")
	}
	return payload, nil
}
