package statement

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"io"
	"regexp"
	"strconv"
	"time"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

// Row is one line of a statement.
type Row struct {
	Time            time.Time `json:"time"`
	LedgerIndex     uint64    `json:"ledger_index"`
	TxHash          string    `json:"tx_hash"`
	TxType          string    `json:"tx_type"`
	Result          string    `json:"result"`
	Asset           string    `json:"asset"`
	PreviousBalance string    `json:"previous_balance"`
	Delta           string    `json:"delta"`
	Fee             string    `json:"fee"`
	Balance         string    `json:"balance"`
	Counterparty    *string   `json:"counterparty"`
	DestinationTag  *uint32   `json:"destination_tag"`
}

// Format writes rows.
type Format interface {
	Write(Row) error
	Flush() error
}

// CSV returns the format for spreadsheets, which starts with a header.
func CSV(w io.Writer) Format {
	out := csv.NewWriter(w)
	_ = out.Write([]string{ // Flush returns the error
		"time", "ledger_index", "tx_hash", "tx_type", "result", "asset",
		"previous_balance", "delta", "fee", "balance", "counterparty", "destination_tag",
	})
	return csvFormat{out}
}

type csvFormat struct{ out *csv.Writer }

func (f csvFormat) Write(r Row) error {
	var counterparty, tag string
	if r.Counterparty != nil {
		counterparty = *r.Counterparty
	}
	if r.DestinationTag != nil {
		tag = strconv.FormatUint(uint64(*r.DestinationTag), 10)
	}
	return f.out.Write([]string{
		r.Time.Format(time.RFC3339), strconv.FormatUint(r.LedgerIndex, 10), text(r.TxHash), text(r.TxType), text(r.Result), text(r.Asset),
		r.PreviousBalance, r.Delta, r.Fee, r.Balance, text(counterparty), tag,
	})
}

func (f csvFormat) Flush() error {
	f.out.Flush()
	return f.out.Error()
}

// notText is what a spreadsheet would take for a formula or a number.
var notText = regexp.MustCompile(`^\s*[=+@-]|^\d+(E\d+)?$`)

// text keeps a cell as text: anyone can issue a currency that begins with @.
func text(cell string) string {
	if cell = terminal.Safe(cell); notText.MatchString(cell) {
		return "'" + cell
	}
	return cell
}

// JSON returns the format of one object a line, with the columns as its keys.
func JSON(w io.Writer) Format { return jsonFormat{bufio.NewWriter(w)} }

type jsonFormat struct{ out *bufio.Writer }

func (f jsonFormat) Write(r Row) error {
	line, err := json.Marshal(r)
	if err == nil {
		_, err = f.out.Write(append(terminal.SafeJSON(line), '\n'))
	}
	return err
}

func (f jsonFormat) Flush() error { return f.out.Flush() }
