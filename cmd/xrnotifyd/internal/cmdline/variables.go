package cmdline

import (
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

const prefix = "XRNOTIFY_"

// foreign matches the variables of the test suite, and those that Kubernetes and
// Docker make for a service named xrnotify.
var foreign = regexp.MustCompile(`^XRNOTIFY_(TEST_|(\w+_)?(SERVICE_(HOST|PORT)|PORT_\d|PORT=(tcp|udp)://))`)

// checkVariables warns of those that no command reads. It also unsets the empty
// ones, as a template leaves them, and warns if this command would have read one.
func checkVariables(traced *kong.Context, others []string) (warnings []pipeline.Warning) {
	known, read := slices.Clone(others), slices.Clone(others)
	eachValue(traced.Model, func(v *kong.Value) { known = append(known, v.Tag.Envs...) })
	for _, f := range traced.Flags() {
		read = append(read, f.Envs...)
	}
	for _, variable := range slices.Sorted(slices.Values(os.Environ())) {
		name, value, _ := strings.Cut(variable, "=")
		switch {
		case !strings.HasPrefix(strings.ToUpper(name), prefix) || foreign.MatchString(variable):
		case !slices.Contains(known, name):
			warnings = append(warnings, pipeline.Warning{Field: name, Message: "is not a variable of xrnotifyd, so it is ignored" + suggest(name, known)})
		case value == "":
			_ = os.Unsetenv(name) // the name came from the environment, so it is valid
			if slices.Contains(read, name) {
				warnings = append(warnings, pipeline.Warning{Field: name, Message: "is empty, so it counts as not set"})
			}
		}
	}
	return warnings
}

// suggest finds the name whose start and end have the most in common with a slip.
func suggest(slip string, known []string) string {
	a, best, most := strings.ToUpper(slip)[len(prefix):], "", 0.5
	for _, name := range known {
		b, start, end := strings.TrimPrefix(name, prefix), 0, 0
		for start < min(len(a), len(b)) && a[start] == b[start] {
			start++
		}
		for start+end < min(len(a), len(b)) && a[len(a)-1-end] == b[len(b)-1-end] {
			end++
		}
		if share := float64(start+end) / float64(max(len(a), len(b))); share > most {
			best, most = "; did you mean "+name+"?", share
		}
	}
	return best
}
