package webhook

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

const maxURL = 2048

// parseURL runs for each attempt too: a URL may have been saved while private
// targets were allowed.
func (s *Sink) parseURL(raw string) (*url.URL, error) {
	if len(raw) > maxURL {
		return nil, errors.New("the URL is longer than 2,048 bytes")
	}
	u, err := url.Parse(raw)
	switch {
	case err != nil, u.Hostname() == "", u.Scheme != "https" && u.Scheme != "http":
		return nil, errors.New("the URL is not of the form https://host/path")
	case u.Scheme == "http" && !s.dialer.AllowPrivate:
		return nil, errors.New("the URL must be https, unless private targets are allowed (--allow-private-targets)")
	case u.User != nil:
		return nil, errors.New("the URL holds credentials; put them in an Authorization header instead")
	case strings.Contains(raw, " "):
		return nil, errors.New("the URL holds a space; write it as %20")
	}
	if port := u.Port(); port != "" {
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return nil, errors.New("the URL's port is not between 1 and 65535")
		}
	}
	u.RawPath, u.RawQuery = escapeRaw(u.RawPath), escapeRaw(u.RawQuery)
	return u, nil
}

// escapeRaw percent-encodes what may not stand in a request line, and leaves
// what is already encoded as it is.
func escapeRaw(s string) string {
	var escaped []byte
	for i := range len(s) {
		c := s[i]
		raw := c >= 0x7f || strings.IndexByte("\"<>\\^`{|}", c) >= 0 ||
			c == '%' && (i+3 > len(s) || strings.Trim(s[i+1:i+3], "0123456789abcdefABCDEF") != "")
		switch {
		case raw && escaped == nil:
			escaped = fmt.Appendf([]byte(s[:i]), "%%%02X", c)
		case raw:
			escaped = fmt.Appendf(escaped, "%%%02X", c)
		case escaped != nil:
			escaped = append(escaped, c)
		}
	}
	if escaped == nil {
		return s
	}
	return string(escaped)
}

// whereTo describes a redirect's target for an error, which is logged. Any part
// of a URL after the host can be a token, so the query is left out, and so is a
// segment of the path that is long or repeats something of the endpoint's.
func whereTo(from *url.URL, location string, e pipeline.Endpoint) string {
	const longestWord, shortestSecret = 20, 4
	to, err := from.Parse(location)
	if location == "" || err != nil || to.Host == "" {
		return ""
	}
	ours := append(strings.Split(from.Path, "/"), e.Secret, e.PreviousSecret)
	for _, values := range from.Query() {
		ours = append(ours, values...)
	}
	for value := range maps.Values(e.Headers) {
		ours = append(ours, strings.Fields(value)...)
	}
	segments := strings.Split(to.Path, "/")
	for i, segment := range segments {
		repeats := func(own string) bool {
			return len(own) >= shortestSecret && strings.Contains(segment, own) || len(segment) >= shortestSecret && strings.Contains(own, segment)
		}
		if segments[i] = url.PathEscape(segment); len(segment) > longestWord || slices.ContainsFunc(ours, repeats) {
			segments[i] = "…"
		}
	}
	text := fmt.Sprintf(" to %.20s://%.100s%.100s", to.Scheme, escapeRaw(to.Host), strings.Join(segments, "/"))
	switch to.Path {
	case from.Path:
		text += " (the same path)"
	case from.Path + "/":
		text += " (the same path, with a slash at its end)"
	}
	return text
}
