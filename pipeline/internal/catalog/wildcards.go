package catalog

import (
	"maps"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// Wildcards holds the types that each wildcard stands for.
type Wildcards map[string][]string

// WildcardsOf returns the wildcards of a set of types.
func WildcardsOf(types []model.KnownType) Wildcards {
	w := Wildcards{}
	for _, t := range types {
		if !t.Published && !t.NamedOnly {
			w["*"], w[family(t.Name)] = append(w["*"], t.Name), append(w[family(t.Name)], t.Name)
		}
	}
	// A family of ledger events stays just that: "payment.*" must never bring a
	// host's "payment.completed" to a receiver that credits deposits.
	taken := maps.Clone(w)
	for _, t := range types {
		if t.Published && !t.NamedOnly {
			w[AllPublished] = append(w[AllPublished], t.Name)
			if taken[family(t.Name)] == nil {
				w[family(t.Name)] = append(w[family(t.Name)], t.Name)
			}
		}
	}
	// Last, so that a family that was added to ours changes no subscription's events.
	taken = maps.Clone(w)
	for _, t := range types {
		if t.NamedOnly && t.ByFamily && taken[family(t.Name)] == nil {
			w[family(t.Name)] = append(w[family(t.Name)], t.Name)
		}
	}
	return w
}

func family(name string) string {
	first, _, _ := strings.Cut(name, ".")
	return first + ".*"
}

// Expand replaces the wildcards among normalized patterns by their types.
func (w Wildcards) Expand(patterns []string) (types []string) {
	for _, pattern := range patterns {
		if strings.HasSuffix(pattern, "*") {
			types = append(types, w[pattern]...)
		} else {
			types = append(types, pattern)
		}
	}
	return types
}
