package ledgerfile

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// ScanPath is [Scanner.ScanPath] with no warnings.
func ScanPath(path, network string) iter.Seq2[pipeline.Batch, error] {
	return Scanner{Network: network}.ScanPath(path)
}

// ScanPath is [Scanner.Scan] for a file, or for a folder and those below it.
//
// A folder's files are read by name, with numbers in order of size: 9.json
// before 10.json. Hidden files are left out, and so are those that neither are
// named .json, .jsonl, .ndjson or .gz nor start with a JSON object. After an
// error in one file the scan goes on for a caller who does.
func (s Scanner) ScanPath(path string) iter.Seq2[pipeline.Batch, error] {
	return func(yield func(pipeline.Batch, error) bool) {
		for file, err := range filesAt(path) {
			if err != nil {
				if !yield(pipeline.Batch{}, err) {
					return
				}
				continue
			}
			for batch, err := range s.scanFile(context.Background(), file) {
				if !yield(batch, err) {
					return
				}
			}
		}
	}
}

func (s Scanner) scanFile(ctx context.Context, path string) iter.Seq2[pipeline.Batch, error] {
	return func(yield func(pipeline.Batch, error) bool) {
		file, err := os.Open(path)
		if err != nil {
			yield(pipeline.Batch{}, err)
			return
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() == 0 {
			yield(pipeline.Batch{}, fmt.Errorf("%s: the file is empty, as a failed download leaves it: save it again, or remove it", path))
			return
		}
		// Closing is what ends a read that waits on a pipe.
		defer context.AfterFunc(ctx, func() { _ = file.Close() })()
		s.Scan(file, path)(yield)
	}
}

// filesAt yields the path itself, or the ledger files under it.
func filesAt(path string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		if info, err := os.Stat(path); err != nil || !info.IsDir() {
			yield(path, nil) // opening it says what is wrong
			return
		}
		found := false
		walk(path, func(file string, err error) bool {
			found = true
			return yield(file, err)
		})
		if !found {
			yield("", fmt.Errorf("%s: the folder holds no ledger files (.json, .jsonl, .ndjson or .gz)", path))
		}
	}
}

func walk(folder string, yield func(string, error) bool) bool {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return yield("", err)
	}
	slices.SortStableFunc(entries, func(a, b os.DirEntry) int { return compareNames(a.Name(), b.Name()) })
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), ".") {
			continue
		}
		path, more := filepath.Join(folder, entry.Name()), true
		switch info, err := os.Stat(path); { // follows links, as the entry does not
		case err != nil:
			more = yield("", err)
		case info.IsDir():
			more = walk(path, yield)
		case info.Mode().IsRegular() && (ledgerName.MatchString(path) || startsWithObject(path)):
			more = yield(path, nil)
		}
		if !more {
			return false
		}
	}
	return true
}

var ledgerName = regexp.MustCompile(`(?i)\.(json|jsonl|ndjson|gz)$`)

// startsWithObject keeps a ledger saved as out.txt from being passed over in
// silence. It is true for a file that cannot be read, so that the scan says so.
func startsWithObject(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return true
	}
	defer file.Close()
	text, err := OpenText(file)
	return err != nil || newSplitter(text).skipToObject() == nil
}

// compareNames orders runs of digits by their value.
func compareNames(a, b string) int {
	const digits = "0123456789"
	for a != "" && b != "" {
		restA, restB := strings.TrimLeft(a, digits), strings.TrimLeft(b, digits)
		if restA == a || restB == b {
			if a[0] != b[0] {
				return cmp.Compare(a[0], b[0])
			}
			a, b = a[1:], b[1:]
			continue
		}
		m, n := strings.TrimLeft(a[:len(a)-len(restA)], "0"), strings.TrimLeft(b[:len(b)-len(restB)], "0")
		if order := cmp.Or(cmp.Compare(len(m), len(n)), cmp.Compare(m, n)); order != 0 {
			return order
		}
		a, b = restA, restB
	}
	return cmp.Compare(len(a), len(b))
}
