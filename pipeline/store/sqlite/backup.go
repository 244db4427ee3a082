package sqlite

import (
	"context"
	"errors"
	"fmt"
	"os"
)

// Backup writes a consistent, compacted copy of the database to a new file. It
// is safe while a pipeline runs, in this process or another, and neither
// migrates the database nor overwrites a file.
func (s *Store) Backup(ctx context.Context, to string) (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("back up %s to %s: %w", s.path, to, err)
		}
	}()
	if _, err := os.Lstat(to); err == nil {
		return errors.New("that file exists; name a new one")
	}
	db, _, err := connect(s.path, "deferred", &files{})
	if err != nil {
		return err
	}
	defer db.Close()

	// The copy gets its name only when it is whole.
	partial := to + ".partial"
	if err := createPrivate(partial); err != nil {
		return err
	}
	defer os.Remove(partial)
	if _, err := db.ExecContext(ctx, "VACUUM INTO ?", partial); err != nil {
		return err
	}
	f, err := os.OpenFile(partial, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	if err := errors.Join(f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(partial, to)
}
