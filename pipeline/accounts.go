package pipeline

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/route"
)

const (
	maxAccounts      = 100_000
	maxAccountLength = 256
)

// watched is an account as it was written, and what that means.
type watched struct {
	text string
	route.Account
}

// key is the same for two spellings of one account.
func (w watched) key() string {
	if w.Tag == nil {
		return w.Address
	}
	return w.Address + "\t" + strconv.FormatUint(uint64(*w.Tag), 10)
}

// parseAccount asks the classifiers that know accounts, if there are any.
func (p *Pipeline) parseAccount(text string) (w watched, err error) {
	w.text = strings.TrimSpace(text)
	if w.text == "" || !isLine(w.text, maxAccountLength) {
		return w, errors.New("an account is one line of 1 to 256 bytes")
	}
	for _, c := range p.classifiers {
		if parser, ok := c.(AccountParser); ok {
			if w.Account, err = parser.ParseAccount(w.text); err == nil {
				return w, nil
			}
		}
	}
	w.Address = w.text
	return w, err
}

// parseAccounts returns each account once. It takes those in known as they are,
// which spares checking a long list again for each edit.
func (p *Pipeline) parseAccounts(field string, texts []string, known []watched) ([]watched, error) {
	if len(texts) > maxAccounts {
		return nil, invalid(field, "there are %d accounts, and the limit is %d", len(texts), maxAccounts)
	}
	checked := make(map[string]watched, len(known))
	for _, w := range known {
		checked[w.text] = w
	}
	accounts, seen := make([]watched, 0, len(texts)), make(map[string]bool, len(texts))
	for i, text := range texts {
		w, ok := checked[text]
		if !ok {
			var err error
			if w, err = p.parseAccount(text); err != nil {
				return nil, invalid(fmt.Sprintf("%s[%d]", field, i), "%v", err)
			}
		}
		if key := w.key(); !seen[key] {
			accounts, seen[key] = append(accounts, w), true
		}
	}
	return accounts, nil
}

// encodeAccounts gives the stored form: a line for each account, with its text
// and, where that is not the address itself, a tab and its key.
func encodeAccounts(accounts []watched) []byte {
	list := make([]byte, 0, 36*len(accounts))
	for _, w := range accounts {
		list = append(list, w.text...)
		if key := w.key(); key != w.text {
			list = append(append(list, '\t'), key...)
		}
		list = append(list, '\n')
	}
	return list
}

func decodeAccounts(list []byte) []watched {
	lines := string(list)
	accounts := make([]watched, 0, strings.Count(lines, "\n"))
	for line := range strings.Lines(lines) {
		text, key, differs := strings.Cut(strings.TrimSuffix(line, "\n"), "\t")
		w := watched{text: text, Account: route.Account{Address: text}}
		if differs {
			var tag string
			w.Address, tag, _ = strings.Cut(key, "\t")
			if n, err := strconv.ParseUint(tag, 10, 32); err == nil {
				w.Tag = new(uint32(n))
			}
		}
		accounts = append(accounts, w)
	}
	return accounts
}
