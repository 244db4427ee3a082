package accountlist

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

var (
	// mistyped is what could be an address that has lost or gained something.
	mistyped = regexp.MustCompile(`[0-9A-Za-z]{28}|^r[a-z]*[0-9A-Z][0-9A-Za-z]|^[XT]\w*\d\w*[a-z]|[a-z][A-Z]\w*\d\w*[A-Za-z]`)
	// accountTitle is a column's title that needs no second look.
	accountTitle = regexp.MustCompile(`(?i)^r[-_ ]?address(es)?$|(^|[^0-9])(add?ress|account|wallet|konto|compte|cuenta|direcci|endere|indirizz)`)
	tagTitle     = regexp.MustCompile(`(?i)tags?\b|\btag|_tag|^dt$|memo`)
	// tagValue allows for a sheet that groups thousands or shows decimals.
	tagValue = regexp.MustCompile(`^(?i:(dt|tag)\W*)?(\d{1,10}|\d{1,3}([,. '\x{a0}]\d{3}){1,3})([.,]0+)?$`)
)

const tagAdvice = "to watch an account for one tag, list its X-address; to watch all of it, remove the column"

type row struct {
	line  int
	cells []string
}

func (r row) cell(i int) string {
	if i >= len(r.cells) {
		return ""
	}
	return r.cells[i]
}

func (r row) filled() int {
	return len(slices.DeleteFunc(slices.Clone(r.cells), func(cell string) bool { return cell == "" }))
}

// table is rows with their addresses in one column.
type table struct {
	column int
	// heading is the rows above the first address: titles, and the header.
	heading []row
	// doubted holds the columns that have been warned of.
	doubted map[int]bool
}

func readTable(ctx context.Context, text string) (accounts []string, _ error) {
	rows, err := split(text)
	if err != nil {
		return nil, err
	}
	t := table{doubted: map[int]bool{}}
	first := slices.IndexFunc(rows, func(r row) bool {
		t.column = slices.IndexFunc(r.cells, addressShape.MatchString)
		return t.column >= 0 && !isComment(r)
	})
	if first < 0 {
		first, t.column = len(rows), 0
	}
	for i, r := range rows {
		switch {
		case isComment(r) && t.column > 0 && addressShape.MatchString(r.cell(t.column)):
			warn(ctx, r.line, "starts with #, so it is a comment and its address is left out")
		case isComment(r) && (i > first || r.cells[0] != "#"): // # alone can head a column of row numbers
		case i < first:
			err = t.addHeading(ctx, r)
		case slices.ContainsFunc(t.heading, func(h row) bool { return slices.Equal(h.cells, r.cells) }): // files were joined
		default:
			address, _, _ := strings.Cut(r.cell(t.column), "#")
			accounts = append(accounts, clean(address))
			err = t.checkRow(ctx, r, clean(address))
		}
		if err != nil {
			return nil, err
		}
	}
	return accounts, nil
}

func isComment(r row) bool { return strings.HasPrefix(r.cells[0], "#") }

func (t *table) addHeading(ctx context.Context, r row) error {
	title := r.cell(t.column)
	// The header may follow a sheet's title, which fills fewer cells.
	belowHeader := slices.ContainsFunc(t.heading, func(h row) bool { return accountTitle.MatchString(h.cell(t.column)) && h.filled() >= r.filled() })
	switch isTitle := accountTitle.MatchString(title); {
	case belowHeader && !isTitle, mistyped.MatchString(title) && !strings.EqualFold(title, "rAddress"):
		return t.checkRow(ctx, r, title)
	case belowHeader || !isTitle:
		warn(ctx, r.line, "has no address, so it was taken for a heading")
	}
	t.heading = append(t.heading, r)
	return nil
}

func (t *table) checkRow(ctx context.Context, r row, address string) error {
	if address == "" {
		return fmt.Errorf("line %d: there is no address in column %d", r.line, t.column+1)
	}
	if err := check(r.line, address); err != nil {
		return err
	}
	for i, cell := range r.cells {
		title := ""
		if len(t.heading) > 0 {
			title = t.heading[len(t.heading)-1].cell(i)
		}
		switch isNumber := tagValue.MatchString(cell); {
		case i == t.column || cell == "":
		case addressShape.FindString(cell) == cell:
			return fmt.Errorf("line %d: columns %d and %d both hold addresses: keep only the one to watch", r.line, t.column+1, i+1)
		case isNumber && tagTitle.MatchString(title):
			return fmt.Errorf("line %d: the column %.40q holds destination tags: %s", r.line, title, tagAdvice)
		case isNumber && title == "":
			return fmt.Errorf("line %d: column %d may hold destination tags: %s; if they are none, give it a title", r.line, i+1, tagAdvice)
		case t.doubted[i]:
		case isNumber || tagTitle.MatchString(title):
			t.doubted[i] = true
			warn(ctx, r.line, "the column %.40q is not read; if it holds destination tags, list X-addresses instead", title)
		case addressShape.MatchString(cell):
			t.doubted[i] = true
			warn(ctx, r.line, "column %d mentions an address, which is left out", i+1)
		}
	}
	return nil
}

// split returns the rows that are not blank.
func split(text string) (rows []row, _ error) {
	if strings.HasPrefix(text, "sep=") { // Excel's note of the separator
		text = text[strings.Index(text+"\n", "\n"):]
	}
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.LazyQuotes, reader.FieldsPerRecord = separator(text), true, -1
	reader.TrimLeadingSpace = reader.Comma != '\t'
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return rows, nil
		} else if err != nil {
			return nil, err
		}
		line, _ := reader.FieldPos(0)
		for i, cell := range cells {
			if _, later, _ := strings.Cut(cell, "\n"); addressShape.MatchString(later) {
				return nil, fmt.Errorf("line %d: a quote opens here, and runs on over the addresses below", line)
			}
			cells[i] = clean(cell)
		}
		if r := (row{line, cells}); r.filled() > 0 {
			rows = append(rows, r)
		}
	}
}

// separator is what stands next to the addresses, since a name may hold any of them.
func separator(text string) rune {
	for line := range strings.Lines(text) {
		at := addressShape.FindStringIndex(line)
		if at == nil || strings.HasPrefix(line, "#") {
			continue
		}
		const padding = ` "'=` + "\u00a0"
		before, after := strings.TrimRight(line[:at[0]], padding), strings.TrimLeft(line[at[1]:], padding)
		for _, s := range ";\t|," {
			if strings.HasSuffix(before, string(s)) || strings.HasPrefix(after, string(s)) {
				return s
			}
		}
	}
	return ','
}

// clean takes off what a sheet or a web page puts around a value.
func clean(cell string) string {
	return strings.TrimFunc(cell, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.In(r, unicode.Cf, unicode.Quotation_Mark) || r == '=' || r == '\x1a'
	})
}
