package config

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/accountlist"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Warn notes a setting that will not do what it seems to say. It finds the place
// as [Config.At] does.
func (c *Config) Warn(path, format string, args ...any) {
	c.warn(c.At(path, fmt.Errorf(format, args...)))
}

func (c *Config) warn(placed error) {
	fault, _ := errors.AsType[*Error](placed)
	if w := (pipeline.Warning{Field: fault.Place, Message: fault.Err.Error()}); !slices.Contains(c.Warnings, w) {
		c.Warnings = append(c.Warnings, w)
	}
}

// completeWebhooks reads each accounts_file, and warns of zeros that are defaults.
func (c *Config) completeWebhooks() error {
	for i := range c.Webhooks {
		w := &c.Webhooks[i]
		given := func(key string) (string, bool) {
			path := fmt.Sprintf("webhooks[%d].%s", i, key)
			_, ok := c.lines[path]
			return path, ok
		}
		if path, ok := given("timeout"); ok && w.Timeout == 0 {
			c.Warn(path, "is 0, which is the format's timeout and not an endless one")
		}
		if path, ok := given("max_in_flight"); ok && w.MaxInFlight == 0 {
			c.Warn(path, "is 0, which is the default and neither a pause nor no limit")
		}
		if path, ok := given("accounts_file"); ok {
			accounts, err := c.readAccounts(path, w.AccountsFile)
			if err != nil {
				return c.At(path, err)
			}
			w.AccountFilters = append(w.AccountFilters, accounts...)
		}
	}
	return nil
}

func (c *Config) readAccounts(path, file string) ([]string, error) {
	if file == "" {
		return nil, errors.New("is empty, which would match every account: name the file, or leave the key out")
	}
	if !filepath.IsAbs(file) {
		file = filepath.Join(filepath.Dir(c.Config), file)
	}
	content, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	ctx, warnings := pipeline.CollectWarnings(context.Background())
	accounts, err := accountlist.Read(ctx, string(content))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	for _, w := range warnings() {
		c.Warn(path, "%s: %s", file, w.Message)
	}
	return accounts, nil
}
