package ledger

import (
	"strings"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

// Memo is a note attached to a transaction, as events carry it. Each part is
// in hex, or nil if absent, and has a twin that is nil unless the bytes are
// text. Anyone can send any memo: treat it as untrusted.
type Memo struct {
	Type       *string `json:"type"`
	TypeText   *string `json:"type_text"`
	Format     *string `json:"format"`
	FormatText *string `json:"format_text"`
	Data       *string `json:"data"`
	DataText   *string `json:"data_text"`
}

// Memos returns the transaction's memos; the list is never nil. A memo cannot
// fail a transaction: a part that is not hex only has no text.
func (tx *Transaction) Memos() []Memo {
	memos := []Memo{}
	for _, item := range tx.Fields.Get("Memos").Members() {
		var memo Memo
		parts := item.Get("Memo")
		memo.Type, memo.TypeText = parts.Get("MemoType").Blob()
		memo.Format, memo.FormatText = parts.Get("MemoFormat").Blob()
		memo.Data, memo.DataText = parts.Get("MemoData").Blob()
		memos = append(memos, memo)
	}
	return memos
}

// Blob returns a field of bytes, such as a URI, in upper-case hex and as text.
// Both are nil unless the value is a string, and the text is nil unless there
// are bytes and they are valid UTF-8.
func (v Value) Blob() (digits, text *string) {
	field, ok := v.Text()
	if !ok {
		return nil, nil
	}
	digits = new(strings.ToUpper(field))
	if decoded, err := codec.AppendUnhex(make([]byte, 0, 256), field); err == nil && len(decoded) > 0 && utf8.Valid(decoded) {
		text = new(string(decoded))
	}
	return digits, text
}
