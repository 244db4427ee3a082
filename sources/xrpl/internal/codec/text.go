package codec

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"math/bits"
	"slices"
	"strconv"
	"sync"
)

// Base58Digits is the XRP Ledger's alphabet for addresses and keys.
const Base58Digits = "rpshnaf39wBUDNEGHJKLM4PQRST7VWXYZ2bcdeCg65jkm8oFqi1tuvAxyz"

// Checksum returns what follows a payload in base 58.
func Checksum(payload []byte) [4]byte {
	once := sha256.Sum256(payload)
	twice := sha256.Sum256(once[:])
	return [4]byte(twice[:])
}

// AppendAddress appends the classic address of an account id. A ledger has
// hundreds, so this divides whole words, where a general library takes digits.
func AppendAddress(dst []byte, id [20]byte) []byte {
	var payload [25]byte
	copy(payload[1:], id[:])
	*(*[4]byte)(payload[21:]) = Checksum(payload[:21])
	var words [6]uint32
	for i := range words {
		words[i] = binary.BigEndian.Uint32(payload[1+4*i:])
	}
	const fiveDigits = 58 * 58 * 58 * 58 * 58
	var digits [35]byte
	for end := len(digits); end > 0; end -= 5 {
		var rest uint64
		for i, word := range words {
			rest = rest<<32 | uint64(word)
			words[i], rest = uint32(rest/fiveDigits), rest%fiveDigits
		}
		for i, group := 1, uint32(rest); i <= 5; i, group = i+1, group/58 {
			digits[end-i] = Base58Digits[group%58]
		}
	}
	// Each leading zero byte is one zero digit.
	for i := 0; i < len(payload) && payload[i] == 0; i++ {
		dst = append(dst, Base58Digits[0])
	}
	return append(dst, bytes.TrimLeft(digits[:], Base58Digits[:1])...)
}

// AppendHex appends data in upper-case hex.
func AppendHex(dst, data []byte) []byte {
	start := len(dst)
	dst = slices.Grow(dst, 2*len(data))[:start+2*len(data)]
	putHex(dst[start:], data)
	return dst
}

func putHex(room, data []byte) {
	for ; len(data) >= 8 && len(room) >= 16; data, room = data[8:], room[16:] {
		binary.LittleEndian.PutUint64(room, fourPairs(&hexPairs, data[0], data[1], data[2], data[3]))
		binary.LittleEndian.PutUint64(room[8:], fourPairs(&hexPairs, data[4], data[5], data[6], data[7]))
	}
	for i, b := range data {
		binary.LittleEndian.PutUint16(room[2*i:], hexPairs[b])
	}
}

// appendUint is [strconv.AppendUint] in base 10, without its buffer and copy.
func appendUint(dst []byte, n uint64) []byte {
	const group = 1e8
	if n >= group {
		return binary.LittleEndian.AppendUint64(appendUint(dst, n/group), eightDigits(uint32(n%group)))
	}
	digits := eightDigits(uint32(n))
	zeros := min(bits.TrailingZeros64(digits^0x3030303030303030)/8, 7)
	return binary.LittleEndian.AppendUint64(dst, digits>>(8*zeros))[:len(dst)+8-zeros]
}

func eightDigits(n uint32) uint64 {
	high, low := n/1e4, n%1e4
	return fourPairs(&decimalPairs, byte(high/100), byte(high%100), byte(low/100), byte(low%100))
}

func fourPairs(pairs *[256]uint16, a, b, c, d byte) uint64 {
	return uint64(pairs[a]) | uint64(pairs[b])<<16 | uint64(pairs[c])<<32 | uint64(pairs[d])<<48
}

// hexPairs and decimalPairs have the two digits of each number.
var hexPairs, decimalPairs = func() (inHex, inDecimal [256]uint16) {
	const digits = "0123456789ABCDEF"
	for n := range 256 {
		inHex[n] = uint16(digits[n/16]) | uint16(digits[n%16])<<8
		inDecimal[n] = uint16(digits[n/10%10]) | uint16(digits[n%10])<<8
	}
	return inHex, inDecimal
}()

// AppendUnhex is [hex.AppendDecode], with one look-up for each pair of digits.
func AppendUnhex(dst []byte, text string) ([]byte, error) {
	dst = slices.Grow(dst, len(text)/2)
	pairs, room, valid, done := pairValues(), dst[len(dst):cap(dst)], uint16(isPair), 0
	for ; done < len(text)/16*8; done += 8 {
		from, to := text[2*done:2*done+16], room[done:done+8]
		pair := func(i int) {
			value := pairs[uint16(from[2*i])|uint16(from[2*i+1])<<8]
			to[i], valid = byte(value), valid&value
		}
		pair(0)
		pair(1)
		pair(2)
		pair(3)
		pair(4)
		pair(5)
		pair(6)
		pair(7)
	}
	if valid == 0 {
		done = 0
	}
	return hex.AppendDecode(dst[:len(dst)+done], []byte(text[2*done:]))
}

const isPair = 0x100

// pairValues is the reverse of hexPairs. It lacks lower case, which servers do not send.
var pairValues = sync.OnceValue(func() *[1 << 16]uint16 {
	values := new([1 << 16]uint16)
	for n, pair := range hexPairs {
		values[pair] = isPair | uint16(n)
	}
	return values
})

// appendCurrency spells a currency as rippled does.
func appendCurrency(dst, currency []byte) []byte {
	code := currency[12:15]
	if binary.BigEndian.Uint64(currency)|uint64(binary.BigEndian.Uint32(currency[8:]))|uint64(currency[15]) == 0 {
		switch end := binary.BigEndian.Uint32(currency[16:]); {
		case end == 0 && inCode[code[0]] && inCode[code[1]] && inCode[code[2]] && string(code) != "XRP":
			return append(dst, code[0], code[1], code[2])
		case end == 0 && string(code) == "\x00\x00\x00":
			return append(dst, "XRP"...)
		case end == 1 && string(code) == "\x00\x00\x00":
			return append(dst, '1')
		}
	}
	return AppendHex(dst, currency)
}

var inCode = func() (set [256]bool) {
	for _, c := range []byte("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789<>(){}[]|?!@#$%^&*") {
		set[c] = true
	}
	return set
}()

// appendTokenValue spells the first 8 bytes of a token amount as rippled does,
// and reports whether they are a value that a ledger can hold.
func appendTokenValue(dst []byte, raw uint64) ([]byte, bool) {
	if raw == amountToken<<56 {
		return append(dst, '0'), true
	}
	mantissa, exponent := raw&(1<<54-1), int(raw>>54&0xff)-97
	if mantissa < 1e15 || mantissa >= 1e16 || exponent < -96 || exponent > 80 {
		return dst, false
	}
	if raw>>56&amountPositive == 0 {
		dst = append(dst, '-')
	}
	if exponent < -25 || exponent > -5 {
		return appendScientific(dst, mantissa, exponent), true
	}
	return appendFraction(dst, mantissa, -exponent), true
}

// appendNumber spells a Number as rippled has done since its mantissas have 19
// digits. Those of 16 digits, from before, are the same values.
func appendNumber(dst []byte, signed int64, exponent int) []byte {
	mantissa := uint64(signed)
	switch {
	case signed == 0:
		return append(dst, '0')
	case signed < 0:
		dst, mantissa = append(dst, '-'), -mantissa
	}
	for ; mantissa < 1e18; exponent-- {
		mantissa *= 10
	}
	if exponent >= -28 && exponent <= -8 {
		return appendFraction(dst, mantissa, -exponent)
	}
	for whole := exponent == 0; !whole && mantissa%10 == 0; exponent++ {
		mantissa /= 10
	}
	return appendScientific(dst, mantissa, exponent)
}

func appendScientific(dst []byte, mantissa uint64, exponent int) []byte {
	if dst = appendUint(dst, mantissa); exponent == 0 {
		return dst
	}
	return strconv.AppendInt(append(dst, 'e'), int64(exponent), 10)
}

// appendFraction appends a mantissa above zero with so many decimal places, less
// the zeros at the end.
func appendFraction(dst []byte, mantissa uint64, places int) []byte {
	var room [32]byte
	digits := appendUint(room[:0], mantissa)
	for places > 0 && digits[len(digits)-1] == '0' {
		digits, places = digits[:len(digits)-1], places-1
	}
	whole := len(digits) - places
	switch {
	case places == 0:
		return append(dst, digits...)
	case whole > 0:
		return append(append(append(dst, digits[:whole]...), '.'), digits[whole:]...)
	}
	for dst = append(dst, "0."...); whole < 0; whole++ {
		dst = append(dst, '0')
	}
	return append(dst, digits...)
}
