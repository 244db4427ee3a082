// Package catalogs has ready-made catalogs of a host's own event types: those
// that receivers of the contract, custody and xumm webhook formats expect.
//
// Their schemas check the type of each field that is present. No field is
// required, and others are allowed. Every call returns a fresh copy, which the
// caller may change.
package catalogs

import (
	"fmt"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Named returns the catalog "contract", "custody" or "xumm", in any letter case.
func Named(name string) ([]pipeline.EventType, error) {
	switch strings.ToLower(strings.TrimSpace(name)) {
	case "contract":
		return Contract(), nil
	case "custody":
		return Custody(), nil
	case "xumm":
		return Xumm(), nil
	}
	return nil, fmt.Errorf("there is no catalog %q; use contract, custody or xumm", name)
}
