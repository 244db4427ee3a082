package rpc

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Endpoint is a server's URL, with the means to keep its secrets out of text.
type Endpoint struct {
	url   *url.URL
	hider *strings.Replacer
}

// ParseEndpoint checks a URL. Its error does not repeat it.
func ParseEndpoint(text string) (*Endpoint, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || !slices.Contains([]string{"ws", "wss", "http", "https"}, u.Scheme) || u.Hostname() == "" {
		return nil, errors.New("want a URL that starts with wss://, ws://, https:// or http:// and names a host")
	}

	password, _ := u.User.Password()
	secrets := slices.Concat(
		[]string{u.User.String(), u.User.Username(), password, u.RawQuery},
		strings.Split(u.Path, "/"), strings.Split(u.EscapedPath(), "/"))
	for _, values := range u.Query() {
		for _, value := range values {
			secrets = append(secrets, value, url.QueryEscape(value))
		}
	}
	slices.SortFunc(secrets, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	var pairs []string
	for _, secret := range secrets {
		if len(secret) >= 4 { // hiding "v2" or "1" would only garble messages
			pairs = append(pairs, secret, "***")
		}
	}
	return &Endpoint{url: u, hider: strings.NewReplacer(pairs...)}, nil
}

// String gives scheme and host only: providers put tokens in the path too.
func (e *Endpoint) String() string { return e.url.Scheme + "://" + e.url.Host }

// Streams reports whether the server can announce ledgers.
func (e *Endpoint) Streams() bool { return strings.HasPrefix(e.url.Scheme, "ws") }

// Quote makes text from the server fit for a message: short, on one line, and
// free of secrets that it may have echoed.
func (e *Endpoint) Quote(text string) string {
	const longest = 280
	if text = e.hider.Replace(strings.TrimSpace(text)); len(text) > longest {
		text = text[:longest] + "..."
	}
	return strconv.Quote(text)
}

// plain strips the URL that net/http puts into its errors.
func (e *Endpoint) plain(err error) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	return errors.New(e.hider.Replace(err.Error()))
}

// Get returns the first bytes, up to a limit, of the document at the URL.
func (e *Endpoint) Get(ctx context.Context, timeout time.Duration, limit int64) ([]byte, error) {
	client := newHTTPClient()
	defer client.CloseIdleConnections()
	client.Timeout = timeout
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, e.url.String(), nil)
	if err != nil {
		return nil, e.plain(err)
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, e.plain(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, limit))
	switch {
	case err != nil:
		return nil, e.plain(err)
	case response.StatusCode != http.StatusOK:
		return nil, e.httpFailure(response, body[:min(len(body), 4096)])
	}
	return body, nil
}

func newHTTPClient() *http.Client {
	return &http.Client{
		Transport: &http.Transport{Proxy: proxyFor, MaxIdleConnsPerHost: 16},
		// Following one would send credentials to a server nobody configured.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

func proxyFor(r *http.Request) (*url.URL, error) {
	host := strings.ToLower(strings.TrimSuffix(r.URL.Hostname(), "."))
	if host == "localhost" || strings.HasSuffix(host, ".localhost") || net.ParseIP(host).IsLoopback() {
		return nil, nil
	}
	return http.ProxyFromEnvironment(r)
}
