package trust

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

// ProofHeader is a header as an XPOP has it.
type ProofHeader struct {
	Index       uint32     `json:"index"`
	Coins       uint64     `json:"coins,string"` // JavaScript would round the number
	Parent      codec.Hash `json:"phash"`
	TxRoot      codec.Hash `json:"txroot"`
	StateRoot   codec.Hash `json:"acroot"`
	ParentClose uint32     `json:"pclose"`
	Close       uint32     `json:"close"`
	Resolution  uint8      `json:"cres"`
	Flags       uint8      `json:"flags"`
}

// NewProofHeader is the reverse of [ProofHeader.Header].
func NewProofHeader(h codec.Header) ProofHeader {
	return ProofHeader{h.Index, h.Drops, h.Parent, h.TxRoot, h.StateRoot, h.ParentCloseTime, h.CloseTime, h.Resolution, h.CloseFlags}
}

// Header returns the header that is hashed.
func (p ProofHeader) Header() codec.Header {
	return codec.Header{
		Index: p.Index, Drops: p.Coins, Parent: p.Parent, TxRoot: p.TxRoot, StateRoot: p.StateRoot,
		ParentCloseTime: p.ParentClose, CloseTime: p.Close, Resolution: p.Resolution, CloseFlags: p.Flags,
	}
}

// UnmarshalJSON takes each number also in quotes, or ending in ".0", as other
// programs and data tools save them.
func (p *ProofHeader) UnmarshalJSON(data []byte) error {
	var loose struct {
		Index, Coins, Pclose, Close, Cres, Flags json.RawMessage
		Phash, Txroot, Acroot                    codec.Hash
	}
	err := json.Unmarshal(data, &loose)
	number := func(name string, value []byte, bits int) uint64 {
		n, fault := strconv.ParseUint(strings.TrimSuffix(strings.Trim(string(value), `"`), ".0"), 10, bits)
		if fault != nil && err == nil {
			err = fmt.Errorf("ledger.%s is %.40q, and not a whole number of %d bits", name, value, bits)
		}
		return n
	}
	*p = ProofHeader{
		uint32(number("index", loose.Index, 32)), number("coins", loose.Coins, 64), loose.Phash, loose.Txroot, loose.Acroot,
		uint32(number("pclose", loose.Pclose, 32)), uint32(number("close", loose.Close, 32)),
		uint8(number("cres", loose.Cres, 8)), uint8(number("flags", loose.Flags, 8)),
	}
	return err
}
