package egress

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	lookupTimeout = 5 * time.Second
	// dialTimeout is for a caller whose context has no deadline.
	dialTimeout = 30 * time.Second
	// fallbackAfter is how long one address may take while another is untried.
	fallbackAfter = 2 * time.Second
)

// Dialer connects to hosts that pass the guard.
type Dialer struct {
	AllowPrivate bool
	Resolve      func(ctx context.Context, network, host string) ([]netip.Addr, error)
	Dial         func(ctx context.Context, network, address string) (net.Conn, error)
	// Proxy is nil for direct connections.
	Proxy *Proxy
}

// numericName matches 2130706433, 0x7f.1 and the like, which some resolvers
// read as addresses. No real name ends in a number.
var numericName = regexp.MustCompile(`(^|\.)([0-9]+|0x[0-9a-f]*)$`)

// Check judges a host that is being saved, and refuses with a [*BlockedError].
// A name that does not resolve passes: each connection is checked anyway.
func (d *Dialer) Check(ctx context.Context, host string) error {
	name := strings.TrimSuffix(strings.ToLower(host), ".")
	if addr, err := netip.ParseAddr(name); err == nil {
		return checkAddr(addr, d.AllowPrivate)
	}
	if name == "localhost" || strings.HasSuffix(name, ".localhost") {
		return checkAddr(netip.IPv6Loopback(), d.AllowPrivate)
	}
	if numericName.MatchString(name) {
		return &BlockedError{Kind: "non-standard numeric"}
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	addrs, _ := d.Resolve(ctx, "ip", host)
	for _, addr := range addrs {
		if err := checkAddr(addr, d.AllowPrivate); err != nil {
			return err
		}
	}
	return nil
}

// DialContext resolves the host once and connects to an address that it has
// checked, so a name cannot change its answer between the two.
func (d *Dialer) DialContext(ctx context.Context, _, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	addrs, err := d.allowedAddrs(ctx, host)
	if err != nil {
		return nil, err
	}
	var first error
	for i, addr := range addrs {
		limit := fallbackAfter
		if i == len(addrs)-1 {
			limit = dialTimeout
		}
		conn, err := d.connect(ctx, net.JoinHostPort(addr.String(), port), limit)
		if err == nil {
			return conn, nil
		}
		if first == nil {
			first = err
		}
	}
	return nil, first
}

// allowedAddrs returns at least one address or an error. IPv4 comes first,
// because a broken IPv6 route is the commoner fault.
func (d *Dialer) allowedAddrs(ctx context.Context, host string) ([]netip.Addr, error) {
	literal, err := netip.ParseAddr(host)
	found := []netip.Addr{literal}
	if err != nil {
		if found, err = d.Resolve(ctx, "ip", host); err != nil {
			return nil, fmt.Errorf("resolve the host: %w", err)
		}
	}
	var allowed []netip.Addr
	refusal := errors.New("the host has no address")
	for _, addr := range found {
		if err := checkAddr(addr, d.AllowPrivate); err != nil {
			refusal = err
			continue
		}
		allowed = append(allowed, addr.Unmap())
	}
	if len(allowed) == 0 {
		return nil, refusal
	}
	slices.SortStableFunc(allowed, func(a, b netip.Addr) int { return a.BitLen() - b.BitLen() })
	return allowed, nil
}

func (d *Dialer) connect(ctx context.Context, target string, limit time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	if d.Proxy == nil {
		return d.Dial(ctx, "tcp", target)
	}
	conn, err := d.Dial(ctx, "tcp", d.Proxy.address)
	if err == nil {
		conn, err = d.Proxy.tunnel(ctx, conn, target)
	}
	if err != nil {
		return nil, fmt.Errorf("egress proxy: %w", err)
	}
	return conn, nil
}
