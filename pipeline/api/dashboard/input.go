package dashboard

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/dashboard/internal/readable"
)

// checkInput holds the address and the form to the API's rule for text, before
// any page reads them.
func (v *visit) checkInput() error {
	isText := func(s string) bool { return utf8.ValidString(s) && !strings.ContainsRune(s, 0) }
	if !isText(v.r.URL.Path) {
		return errNoPage
	}
	query, err := url.ParseQuery(v.r.URL.RawQuery)
	if err != nil {
		return refusal(pipeline.ErrInvalid, "the query string is malformed: "+err.Error())
	}
	for _, input := range []url.Values{query, v.r.PostForm} {
		for name, values := range input {
			if !isText(name + " " + strings.Join(values, " ")) {
				return &pipeline.Error{Kind: pipeline.ErrInvalid, Field: readable.Line(name, 60), Message: "must be UTF-8 text without NUL"}
			}
		}
	}
	v.used = map[string]bool{"csrf": true}
	return nil
}

// warnings returns a line for each of this request's. Input that the page has
// not read by now is among them.
func (v *visit) warnings() (lines []string) {
	all := v.collected()
	for _, input := range []url.Values{v.r.URL.Query(), v.r.PostForm} {
		for _, name := range slices.Sorted(maps.Keys(input)) {
			if v.used != nil && !v.used[name] {
				all = append(all, pipeline.Warning{Field: name, Message: "was ignored: this page does not take it"})
			}
		}
	}
	for _, w := range all {
		lines = append(lines, readable.Line(w.String(), 600))
	}
	return lines
}

// carryWarnings keeps as many as a cookie holds for the page after a redirect.
func (v *visit) carryWarnings() {
	const room = 2800 // of a cookie's 4,096 bytes, before base64
	lines, size := v.warnings(), 0
	for i, line := range lines {
		if size += len(line) + 1; size > room {
			lines = append(lines[:i], fmt.Sprintf("there are %d more warnings", len(lines)-i))
			break
		}
	}
	if len(lines) > 0 {
		v.setCookie(warningsCookie, strings.Join(lines, "\n"), 60)
	}
}

func (v *visit) takeWarnings() []string {
	lines := strings.FieldsFunc(v.take(warningsCookie), func(r rune) bool { return r == '\n' })
	for _, line := range v.warnings() {
		if !slices.Contains(lines, line) {
			lines = append(lines, line)
		}
	}
	return lines
}
