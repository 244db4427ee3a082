package post

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/net/http/httpguts"
)

// origin is what decides whether two requests can share a connection.
type origin struct {
	name, port string
	secure     bool
}

// originOf also returns the Host header.
func originOf(target *url.URL) (o origin, host string, _ error) {
	host, err := httpguts.PunycodeHostPort(target.Host)
	if err != nil || !httpguts.ValidHostHeader(host) {
		return o, "", errors.New("the URL's host is not a valid name")
	}
	ascii := url.URL{Host: host}
	if o = (origin{ascii.Hostname(), ascii.Port(), target.Scheme == "https"}); o.port == "" {
		if o.port = "80"; o.secure {
			o.port = "443"
		}
	}
	if address, zone, found := strings.Cut(host, "%"); found && strings.HasPrefix(host, "[") { // a zone means nothing to the receiver
		host = address + zone[strings.IndexByte(zone, ']'):]
	}
	return o, strings.TrimSuffix(host, ":"), nil
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// writeRequest returns the bytes of a request, which are good until they are released.
// Header names go out as they are spelled.
func writeRequest(target *url.URL, host string, h http.Header, body []byte) (_ []byte, release func(), _ error) {
	path := target.RequestURI()
	if strings.ContainsFunc(path, func(r rune) bool { return r <= ' ' || r == 0x7f }) {
		return nil, nil, errors.New("the URL holds a space or a control character")
	}
	buffer := buffers.Get().(*[]byte)
	b := append(append(append((*buffer)[:0], "POST "...), path...), " HTTP/1.1\r\nHost: "...)
	b = strconv.AppendInt(append(append(b, host...), "\r\nContent-Length: "...), int64(len(body)), 10)
	for name, values := range h {
		if isFraming(name) {
			continue
		}
		for _, value := range values {
			if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
				return nil, nil, fmt.Errorf("the header %.64q has a name or a value that HTTP does not allow", name)
			}
			b = append(append(append(append(b, "\r\n"...), name...), ": "...), strings.Trim(value, " \t")...)
		}
	}
	*buffer = append(append(b, "\r\n\r\n"...), body...)
	return *buffer, func() { buffers.Put(buffer) }, nil
}

// isFraming reports whether a header says where a request goes or ends. Those are ours.
func isFraming(name string) bool {
	for _, own := range [...]string{"Host", "Content-Length", "Transfer-Encoding", "Trailer"} {
		if len(name) == len(own) && strings.EqualFold(name, own) {
			return true
		}
	}
	return false
}
