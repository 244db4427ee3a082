package manage_test

import (
	"context"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/manage"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/persist"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

// moving is a database whose one event goes from one table to another after so many statements.
type moving struct {
	persist.DB[manage.Tx]
	manage.Tx
	from, to string
	left     int
}

func (m *moving) Read(_ context.Context, fn func(manage.Tx) error) error { return fn(m) }

func (m *moving) count(table string) int64 {
	if m.left--; m.left >= 0 && table == m.from || m.left < 0 && table == m.to {
		return 1
	}
	return 0
}

func (m *moving) OldestQueued() (time.Time, error) {
	return time.Time{}.Add(time.Duration(m.count("queue"))), nil
}

func (m *moving) Backlog(string) (model.Backlog, error) {
	return model.Backlog{Size: m.count("backlog")}, nil
}

func (m *moving) QuarantineSize() (int64, error) { return m.count("quarantine"), nil }

func TestAnEventThatMovesWhileTheStatusIsReadStillShowsAsWaiting(t *testing.T) {
	for _, way := range [][2]string{{"queue", "backlog"}, {"queue", "quarantine"}, {"quarantine", "backlog"}} {
		for statements := range 4 {
			service := manage.Service{Config: manage.Config{DB: &moving{from: way[0], to: way[1], left: statements}}}
			if rig.Must(service.Load(t.Context(), manage.Caller{}))(t) == (manage.Load{}) {
				t.Errorf("on its way %v after %d statements, it shows nowhere", way, statements)
			}
		}
	}
}
