package sqlite

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/gofrs/flock"
)

// files is those that an open store relies on. A process goes on writing to one
// that has been deleted, without an error, and all of that is lost with it.
type files struct{ byPath sync.Map }

func (f *files) note(paths ...string) error {
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil {
			return err
		}
		f.byPath.Store(path, info)
	}
	return nil
}

func (f *files) check() error {
	for path, was := range f.byPath.Range {
		is, err := os.Stat(path.(string))
		if errors.Is(err, os.ErrNotExist) || (err == nil && !os.SameFile(was.(os.FileInfo), is)) {
			return fmt.Errorf("%s has been deleted or replaced while in use, by hand or by a second copy of SQLite in this process, so what is written now would be lost", path)
		}
	}
	return nil
}

// close closes the connections to the files. If the database has been moved away,
// SQLite would leave its log behind, and the next start would play that into
// whichever file has the name.
func (f *files) close(db *sql.DB) error {
	if f.check() != nil {
		_, _ = db.Exec("PRAGMA wal_checkpoint(TRUNCATE)") // the loss of the file has been reported
	}
	return db.Close()
}

// connector opens no connection to another file, which would take our log for its own.
type connector struct {
	driver driver.Driver
	dsn    string
	ours   *files
}

func (c connector) Driver() driver.Driver { return c.driver }

func (c connector) Connect(context.Context) (driver.Conn, error) {
	if err := c.ours.check(); err != nil {
		return nil, err
	}
	return c.driver.Open(c.dsn)
}

func (f *files) lock(path string) (unlock func() error, err error) {
	lock := flock.New(path + ".lock")
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("lock %s: %w", lock.Path(), err)
	}
	if !locked {
		return nil, fmt.Errorf("another process is already running a pipeline on %s, or moving it: stop it first, or use PostgreSQL to run several nodes", path)
	}
	unlock = func() error {
		f.byPath.Delete(lock.Path())
		return lock.Unlock()
	}
	if err := f.note(lock.Path()); err != nil { // without it, a second pipeline could start
		return nil, errors.Join(err, unlock())
	}
	return unlock, nil
}
