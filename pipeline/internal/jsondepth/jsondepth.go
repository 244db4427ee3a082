// Package jsondepth enforces the limit on nesting before JSON is parsed.
package jsondepth

// Limit is how many objects and arrays may be open at once.
const Limit = 64

// TooDeep reports whether data goes beyond [Limit]. It need not be valid or whole.
func TooDeep(data []byte) bool {
	depth, inString := 0, false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '"':
			inString = !inString
		case inString && c == '\\':
			i++
		case inString:
		case c == '{' || c == '[':
			if depth++; depth > Limit {
				return true
			}
		case c == '}' || c == ']':
			depth--
		}
	}
	return false
}
