// Package webhook is the sink that posts events to HTTP endpoints, signed.
//
// Each endpoint has a [Format]: "xrnotify", "contract", "custody", "xumm", or
// one of the host's own. By default only https URLs on public addresses are
// reached; that is checked when a URL is saved, and again on each address that
// is dialled. Redirects are not followed, and proxy variables in the
// environment are ignored.
//
// Receivers verify with [github.com/xrnotifyd/xrnotify/signing].
package webhook

import (
	"cmp"
	"context"
	"crypto/x509"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/sinks/webhook/internal/egress"
	"github.com/xrnotifyd/xrnotify/sinks/webhook/internal/post"
)

// Config sets up a [Sink]. The zero value is the safe choice.
type Config struct {
	// AllowPrivateTargets permits http URLs, and loopback, private and
	// carrier-grade NAT addresses. Link-local ones are never reached.
	AllowPrivateTargets bool
	// EgressProxy is the http or https URL of a proxy that carries every
	// request. Targets are still resolved and checked here, and the proxy is
	// asked to CONNECT to the checked address.
	EgressProxy string
	// Formats are the host's own, beside the four that are built in.
	Formats []Format

	// Resolve replaces [net.Resolver.LookupNetIP].
	Resolve func(ctx context.Context, network, host string) ([]netip.Addr, error)
	// Dial replaces [net.Dialer.DialContext]. It is given checked addresses
	// only, or the proxy's.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// RootCAs replaces the system's certificate authorities.
	RootCAs *x509.CertPool
}

// Sink is a [pipeline.EndpointSink] that speaks HTTP.
type Sink struct {
	formats map[string]*Format
	dialer  *egress.Dialer
	pool    *post.Pool
}

var _ interface {
	pipeline.EndpointSink
	pipeline.HeaderSink
	pipeline.TimeKeyedSink
} = (*Sink)(nil)

// New returns a sink, or says what is wrong with the proxy or a format.
func New(c Config) (*Sink, error) {
	formats, err := indexFormats(c.Formats)
	if err != nil {
		return nil, fmt.Errorf("webhook sink: %w", err)
	}
	dialer := &egress.Dialer{AllowPrivate: c.AllowPrivateTargets, Resolve: c.Resolve, Dial: c.Dial}
	if dialer.Resolve == nil {
		dialer.Resolve = net.DefaultResolver.LookupNetIP
	}
	if dialer.Dial == nil {
		dialer.Dial = new(net.Dialer).DialContext
	}
	if c.EgressProxy != "" {
		if dialer.Proxy, err = egress.ParseProxy(c.EgressProxy, c.RootCAs); err != nil {
			return nil, fmt.Errorf("webhook sink: %w", err)
		}
	}
	return &Sink{formats: formats, dialer: dialer, pool: post.NewPool(dialer.DialContext, c.RootCAs)}, nil
}

// Defaults implements [pipeline.EndpointSink]. The xrnotify format has no
// schedule of its own, and so follows the pipeline's retry policy.
func (s *Sink) Defaults(format string) (time.Duration, retry.Schedule) {
	f, err := s.format(format)
	if err != nil {
		return 0, nil
	}
	return f.Timeout, slices.Clone(f.Schedule)
}

// Body implements [pipeline.EndpointSink].
func (s *Sink) Body(d pipeline.Delivery) ([]byte, error) {
	f, err := s.format(d.Endpoint.Format)
	if err != nil {
		return nil, err
	}
	return f.Body(d)
}

// KeyedByTime implements [pipeline.TimeKeyedSink]. It is true for "contract".
func (*Sink) KeyedByTime(format string) bool { return format == contractFormat.Name }

// Close closes the connections that are being kept alive.
func (s *Sink) Close() error {
	s.pool.CloseIdle()
	return nil
}

func (s *Sink) format(name string) (*Format, error) {
	f, ok := s.formats[cmp.Or(name, defaultFormat)]
	if !ok {
		return nil, fmt.Errorf("there is no format %.64q; use one of %s", name, strings.Join(slices.Sorted(maps.Keys(s.formats)), ", "))
	}
	return f, nil
}
