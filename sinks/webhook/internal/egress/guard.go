// Package egress opens a webhook's connections, and only to addresses where a
// webhook may go.
package egress

import (
	"fmt"
	"net/netip"
)

// BlockedError says why an address is out of bounds.
type BlockedError struct {
	// Kind completes "a … address".
	Kind string
	// Private says that allowing private targets would let it through.
	Private bool
}

// Error leaves the address out: what a name resolves to inside the operator's
// network is not a tenant's to know.
func (e *BlockedError) Error() string {
	if e.Private {
		return fmt.Sprintf("the host is a %s address, which needs private targets to be allowed (--allow-private-targets)", e.Kind)
	}
	return fmt.Sprintf("the host is a %s address, which is never allowed", e.Kind)
}

type block struct {
	BlockedError
	prefixes []netip.Prefix
}

func newBlock(kind string, private bool, prefixes ...string) block {
	b := block{BlockedError: BlockedError{Kind: kind, Private: private}}
	for _, p := range prefixes {
		b.prefixes = append(b.prefixes, netip.MustParsePrefix(p))
	}
	return b
}

// blocks follows IANA's special-purpose registries. The first match decides.
var blocks = []block{
	// The services of AWS, Alibaba and Azure that are not link-local.
	newBlock("cloud metadata", false, "fd00:ec2::/32", "100.100.100.200/32", "168.63.129.16/32"),
	newBlock("link-local", false, "169.254.0.0/16", "fe80::/10"),
	newBlock("multicast", false, "224.0.0.0/4", "ff00::/8"),
	newBlock("loopback", true, "127.0.0.0/8", "::1/128"),
	newBlock("private", true, "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"),
	newBlock("carrier-grade NAT", true, "100.64.0.0/10"),
	newBlock("reserved", false,
		"0.0.0.0/8", "192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "198.18.0.0/15", "198.51.100.0/24",
		"203.0.113.0/24", "240.0.0.0/4", "2001::/23", "2001:db8::/32", "3fff::/20",
		// All of IPv6 but 2000::/3, the only part that is handed out.
		"::/3", "4000::/2", "8000::/1"),
}

var (
	nat64     = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour = netip.MustParsePrefix("2002::/16")
)

func checkAddr(addr netip.Addr, allowPrivate bool) error {
	// A prefix contains no address that has a zone or is mapped.
	addr = addr.WithZone("").Unmap()
	switch b := addr.As16(); {
	case !addr.IsValid():
		return &BlockedError{Kind: "reserved"}
	case nat64.Contains(addr):
		addr = netip.AddrFrom4([4]byte(b[12:]))
	case sixToFour.Contains(addr):
		addr = netip.AddrFrom4([4]byte(b[2:6]))
	}
	for _, b := range blocks {
		for _, prefix := range b.prefixes {
			if !prefix.Contains(addr) {
				continue
			}
			if b.Private && allowPrivate {
				return nil
			}
			return &b.BlockedError
		}
	}
	return nil
}
