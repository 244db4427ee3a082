package webhook

import (
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

const (
	maxHeaders     = 50
	maxHeaderBytes = 16 << 10
	maxHeaderText  = 1024
	masked         = "********"
)

var headerName = regexp.MustCompile("^[!#$%&'*+.^_`|~0-9A-Za-z-]+$")

// The headers of all the built-in formats are reserved whichever one is chosen,
// so that an endpoint can change its format.
var (
	reservedHeaders = []string{
		"accept-encoding", "connection", "content-encoding", "content-length", "content-type", "expect", "host",
		"keep-alive", "te", "trailer", "transfer-encoding", "upgrade", "user-agent",
		"webhook-id", "webhook-signature", "webhook-timestamp",
		"x-webhook-attempt", "x-webhook-event", "x-webhook-signature",
	}
	reservedPrefixes = []string{"proxy-", "x-xrnotify-", "x-xumm-"}
)

func commonHeaders() http.Header { return addCommonHeaders(http.Header{}) }

func addCommonHeaders(h http.Header) http.Header {
	values := []string{"application/json", "xrnotify"}
	h["Content-Type"], h["User-Agent"] = values[:1:1], values[1:]
	return h
}

// Headers implements [pipeline.HeaderSink]. It masks signatures, custom headers,
// and all that a host's own format sets. It is not told the secret, so it shows
// the Standard Webhooks headers even where the secret cannot sign them.
func (s *Sink) Headers(d pipeline.Delivery) map[string]string {
	f, err := s.format(d.Endpoint.Format)
	if err != nil {
		return nil
	}
	body, err := f.Body(d)
	h, common := commonHeaders(), commonHeaders()
	d.Endpoint.Secret, d.Endpoint.PreviousSecret = f.NewSecret(), ""
	if err != nil || f.Sign(h, d, body) != nil {
		return nil // no request was sent
	}
	builtIn := slices.ContainsFunc(builtInFormats, func(b Format) bool { return b.Name == f.Name })
	shown := map[string]string{"Content-Length": strconv.Itoa(len(body))}
	for name, values := range h {
		if builtIn && !strings.HasSuffix(name, "-Signature") || slices.Equal(values, common[name]) {
			shown[name] = strings.Join(values, ", ")
		}
	}
	addCustomHeaders(h, d.Endpoint.Headers)
	for name := range h {
		if _, open := shown[name]; !open {
			shown[name] = masked
		}
	}
	return shown
}

// checkHeaders judges an endpoint's custom headers, given those of its format.
func checkHeaders(custom map[string]string, ours http.Header) error {
	if len(custom) > maxHeaders {
		return invalid("headers", "there may be at most 50")
	}
	size, seen := 0, make(map[string]bool)
	for _, name := range slices.Sorted(maps.Keys(custom)) {
		field, lower := "headers."+name, strings.ToLower(name)
		switch size += len(name) + len(custom[name]); {
		case size > maxHeaderBytes:
			return invalid("headers", "together they may be at most 16 KiB")
		case !headerName.MatchString(name):
			// What follows a colon or a line break may be a value put in the wrong place.
			if end := strings.IndexAny(name, ":\r\n"); end >= 0 {
				field = "headers." + name[:end]
			}
			return invalid(field, "a header name is letters, digits and dashes, with no space, colon or line break")
		case isReserved(lower) || hasHeader(ours, name):
			return invalid(field, "this header is set by the sender, and cannot be overridden")
		case seen[lower]:
			return invalid(field, "this header is given twice, in different letter case")
		case hasControl(custom[name]):
			return invalid(field, "the value holds a line break or another control character")
		}
		seen[lower] = true
	}
	return nil
}

func isReserved(lower string) bool {
	return slices.Contains(reservedHeaders, lower) ||
		slices.ContainsFunc(reservedPrefixes, func(prefix string) bool { return strings.HasPrefix(lower, prefix) })
}

// addCustomHeaders leaves ours as they are, even for an endpoint that was saved
// under another format or by an older version.
func addCustomHeaders(h http.Header, custom map[string]string) {
	for name, value := range custom {
		if !isReserved(strings.ToLower(name)) && !hasHeader(h, name) {
			h.Set(name, value)
		}
	}
}

// hasHeader ignores case, since a format may spell its names as it likes.
func hasHeader(h http.Header, name string) bool {
	for have := range h {
		if strings.EqualFold(have, name) {
			return true
		}
	}
	return false
}

func hasControl(s string) bool { return strings.ContainsFunc(s, unicode.IsControl) }

// headerText makes a publisher's text fit for a header, so that an odd id does
// not cost the delivery. The body has the text as it is.
func headerText(s string) string {
	if hasControl(s) {
		s = url.PathEscape(s)
	}
	return s[:min(len(s), maxHeaderText)]
}
