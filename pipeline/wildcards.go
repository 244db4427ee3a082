package pipeline

import (
	"maps"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/sqlstore"
)

// wildcards holds the types that each wildcard stands for.
type wildcards map[string][]string

func wildcardsOf(types []sqlstore.EventType) wildcards {
	w := wildcards{}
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
	return w
}

func family(name string) string {
	first, _, _ := strings.Cut(name, ".")
	return first + ".*"
}

// expand replaces the wildcards among normalized patterns by their types.
func (w wildcards) expand(patterns []string) (types []string) {
	for _, pattern := range patterns {
		if strings.HasSuffix(pattern, "*") {
			types = append(types, w[pattern]...)
		} else {
			types = append(types, pattern)
		}
	}
	return types
}
