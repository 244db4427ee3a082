package synth

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"strings"
)

func (e *encoder) amount(data []byte) {
	if !bytes.HasPrefix(data, []byte("{")) {
		n, sign := e.whole(data, 61)
		e.out = binary.BigEndian.AppendUint64(e.out, uint64(sign)<<56|n)
		return
	}
	o := parse[object](e, data)
	if o["mpt_issuance_id"] != nil {
		n, sign := e.whole(o["value"], 63)
		e.put(binary.BigEndian.AppendUint64([]byte{0x20 | sign}, n), e.hex(o["mpt_issuance_id"], 24))
		return
	}
	text, bits := parse[string](e, o["value"]), uint64(1)<<63
	if mantissa, exponent, negative := e.decimal(text, 16); mantissa != 0 {
		if exponent < -96 || exponent > 80 {
			e.check(fmt.Errorf("%q is out of range", text))
		}
		if bits |= uint64(exponent+97)<<54 | mantissa; !negative {
			bits |= 1 << 62
		}
	}
	e.put(binary.BigEndian.AppendUint64(nil, bits), e.currency(o["currency"]), e.account(o["issuer"]))
}

// whole reads a count in quotes, and gives the bit that marks it as positive.
func (e *encoder) whole(data []byte, bits int) (n uint64, sign byte) {
	digits, negative := strings.CutPrefix(parse[string](e, data), "-")
	n, err := strconv.ParseUint(digits, 10, bits)
	if e.check(err); negative && n != 0 {
		return n, 0
	}
	return n, 0x40
}

// number writes a Number, with a mantissa of 19 digits where that fits.
func (e *encoder) number(text string) {
	mantissa, exponent, negative := e.decimal(text, 19)
	switch {
	case mantissa == 0:
		exponent = math.MinInt32
	case mantissa > math.MaxInt64:
		mantissa, exponent = mantissa/10, exponent+1
	}
	if negative {
		mantissa = -mantissa
	}
	e.out = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(e.out, mantissa), uint32(exponent))
}

// decimal reads a number as a mantissa of exactly so many digits, or zero.
func (e *encoder) decimal(text string, precision int) (mantissa uint64, exponent int, negative bool) {
	digits, negative := strings.CutPrefix(strings.ToLower(text), "-")
	digits, power, scientific := strings.Cut(digits, "e")
	var err error
	if scientific {
		exponent, err = strconv.Atoi(power)
		e.check(err)
	}
	whole, fraction, _ := strings.Cut(digits, ".")
	digits = strings.TrimLeft(whole+fraction, "0")
	significant := strings.TrimRight(digits, "0")
	if len(significant) > precision || whole+fraction == "" {
		e.check(fmt.Errorf("%q is not a number of up to %d digits", text, precision))
		return 0, 0, false
	}
	mantissa, err = strconv.ParseUint(significant+strings.Repeat("0", precision-len(significant)), 10, 64)
	e.check(err)
	return mantissa, exponent - len(fraction) + len(digits) - precision, negative
}
