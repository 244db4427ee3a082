package catalog

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// nearest returns the candidate that the fewest edits make of s.
func nearest(s string, candidates []string) (best string) {
	least := -1
	for _, candidate := range candidates {
		if d := editDistance(s, candidate); least < 0 || d < least {
			best, least = candidate, d
		}
	}
	return best
}

// isNear reports whether s could be a slip for a name: under half of it differs,
// or it holds the name's family, or is a part of it.
func isNear(s, name string) bool {
	family, _, _ := strings.Cut(name, ".")
	return 2*editDistance(s, name) < max(len(s), len(name)) || strings.Contains(s, family) || strings.Contains(name, s)
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

// unknown refuses a type, and suggests the nearest if that is near at all.
func (c *Catalog) unknown(field, typed string) error {
	message := fmt.Sprintf("%.80q is not a known event type", typed)
	known := slices.Concat(slices.Sorted(maps.Keys(c.byName)), slices.Sorted(maps.Keys(c.Wildcards)))
	if !strings.Contains(typed, "*") {
		known = known[:len(c.byName)]
	}
	plain := strings.ToLower(typed[:min(len(typed), model.MaxName)])
	if best := nearest(plain, known); best != "" && isNear(plain, best) {
		message += fmt.Sprintf("; did you mean %q?", best)
	} else {
		message += ": no classifier or catalog here declares it"
	}
	return &model.Error{Kind: model.ErrInvalid, Code: "unsupported_event_type", Field: field, Message: message}
}
