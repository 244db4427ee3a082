package catalog

import (
	"errors"
	"fmt"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

const (
	// MaxAccounts is the most that a subscription can watch.
	MaxAccounts      = 100_000
	maxAccountLength = 256
)

// ParseAccount asks the classifiers that know accounts, if there are any.
func (c *Catalog) ParseAccount(text string) (w model.Watched, err error) {
	w.Text = strings.TrimSpace(text)
	if w.Text == "" || !model.IsLine(w.Text, maxAccountLength) {
		return w, errors.New("an account is one line of 1 to 256 bytes")
	}
	for _, parser := range c.classifiers {
		if parser.ParseAccount != nil {
			if w.Account, err = parser.ParseAccount(w.Text); err == nil {
				return w, nil
			}
		}
	}
	w.Address = w.Text
	return w, err
}

// ParseAccounts returns each account once. It takes those in known as they are,
// which spares checking a long list again for each edit.
func (c *Catalog) ParseAccounts(field string, texts []string, known []model.Watched) ([]model.Watched, error) {
	if len(texts) > MaxAccounts {
		return nil, model.Invalid(field, "there are %d accounts, and the limit is %d", len(texts), MaxAccounts)
	}
	checked := make(map[string]model.Watched, len(known))
	for _, w := range known {
		checked[w.Text] = w
	}
	accounts, seen := make([]model.Watched, 0, len(texts)), make(map[string]bool, len(texts))
	for i, text := range texts {
		w, ok := checked[text]
		if !ok {
			var err error
			if w, err = c.ParseAccount(text); err != nil {
				return nil, model.Invalid(fmt.Sprintf("%s[%d]", field, i), "%v", err)
			}
		}
		if key := w.Key(); !seen[key] {
			accounts, seen[key] = append(accounts, w), true
		}
	}
	return accounts, nil
}
