package unl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/ledgerfile"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
)

// place is a site or a file that has a list.
type place struct {
	site *rpc.Endpoint
	path string
}

func parsePlace(text string) (place, error) {
	if text = strings.TrimPrefix(strings.TrimSpace(text), "file://"); strings.Contains(text, "://") {
		site, err := rpc.ParseEndpoint(text)
		if err != nil || site.Streams() {
			return place{}, errors.New("want a file, or a URL that starts with https:// or http:// and names a host")
		}
		return place{site: site}, nil
	}
	switch info, err := os.Stat(text); {
	case err != nil:
		return place{}, fmt.Errorf("it is neither a URL nor a file: %w", err)
	case !info.Mode().IsRegular(): // it is read again and again
		return place{}, fmt.Errorf("%q is not a regular file", text)
	}
	return place{path: text}, nil
}

func (p place) String() string {
	if p.site != nil {
		return p.site.String()
	}
	return p.path
}

// read returns a byte more than a list may have, if there is one.
func (p place) read(ctx context.Context, timeout time.Duration) ([]byte, error) {
	if p.site != nil {
		return p.site.Get(ctx, timeout, trust.MaxListSize+1)
	}
	file, err := os.Open(p.path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := ledgerfile.OpenText(file) // PowerShell saves a download in UTF-16
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(text, trust.MaxListSize+1))
}
