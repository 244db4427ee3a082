package main

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// table is what a measure found. Its first row has the headings.
type table struct{ rows [][]string }

func newTable(headings ...string) *table { return &table{[][]string{headings}} }

// row adds a row. Cells that it lacks are empty.
func (t *table) row(cells ...string) {
	t.rows = append(t.rows, append(cells, make([]string, len(t.rows[0])-len(cells))...))
}

// markdown leaves out the columns that are empty. If aligned, it pads the others.
func (t *table) markdown(aligned bool) string {
	lines := make([]string, len(t.rows)+1)
	for column := range t.rows[0] {
		width, filled := 0, false
		for i, row := range t.rows {
			if filled = filled || i > 0 && row[column] != ""; aligned {
				width = max(width, utf8.RuneCountInString(row[column]))
			}
		}
		if !filled {
			continue
		}
		for i, row := range t.rows {
			lines[i+min(i, 1)] += fmt.Sprintf("| %-*s ", width, row[column])
		}
		lines[1] += "|" + strings.Repeat("-", max(3, width+2))
	}
	return strings.Join(lines, "|\n") + "|\n"
}

func (b *bench) show(name string, t *table) {
	if len(t.rows) == 1 {
		progress("%s has nothing to measure without --postgres", name)
		return
	}
	fmt.Printf("\n%s\n\n%s", name, t.markdown(true))
	if b.Page != "" {
		page, err := place(string(must(os.ReadFile(b.Page))), name, t.markdown(false))
		if err != nil {
			check(fmt.Errorf("%s: %w", b.Page, err))
		}
		check(os.WriteFile(b.Page, []byte(page), 0o644))
	}
}

// place replaces the first table of the section whose heading ends in (`name`).
func place(page, name, table string) (string, error) {
	at := regexp.MustCompile("(?m)^#.*\\(`" + name + "`\\)\n(?:(?:[^#|\n].*)?\n)*((?:\\|.*\n)+)").FindStringSubmatchIndex(page)
	if at == nil {
		return "", fmt.Errorf("no table follows a heading that ends in (`%s`)", name)
	}
	return page[:at[2]] + table + page[at[3]:], nil
}

// whole writes a count, with commas.
func whole[N ~int | ~int64 | ~float64](n N) string {
	digits := strconv.FormatFloat(float64(n), 'f', 0, 64)
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

// ratio is empty if either side was not measured.
func ratio[N ~int64 | ~float64](n, of N) string {
	if n == 0 || of == 0 {
		return ""
	}
	return fmt.Sprintf("%.2f", float64(n)/float64(of))
}

func megabytes(bytes int64) string { return whole(float64(bytes)/1e6) + " MB" }

func seconds(d time.Duration) string { return fmt.Sprintf("%.1f s", d.Seconds()) }

func millis(d time.Duration) string { return fmt.Sprintf("%.1f ms", ms(d)) }

func micros(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return whole(1000*ms(d)) + " µs"
}
