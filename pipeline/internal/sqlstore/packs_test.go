package sqlstore

import (
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// storeUnmatched routes one event of a ledger, which nobody wants.
func storeUnmatched(t *testing.T, db *DB, id string, ledger uint64) {
	t.Helper()
	e := &model.Event{Facts: model.Facts{ID: id, Type: "a.b", LedgerIndex: ledger, Time: db.Now(), Payload: []byte("{}")}}
	err := db.Write(t.Context(), func(tx *Tx) error {
		_, err := tx.StoreRouted([]model.Routed{{Event: e}}, model.Routing{Recent: true, Live: true})
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

// interrupted is a connection that calls a function before each query.
type interrupted struct {
	conn
	before func()
}

func (i interrupted) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	i.before()
	return i.conn.QueryContext(ctx, query, args...)
}

func TestAnEventIsFoundWheneverItsPackGivesWayToARow(t *testing.T) {
	for name, find := range map[string]func(*Tx) (int, error){
		"list": func(tx *Tx) (int, error) {
			found, err := tx.Events(model.EventQuery{Viewer: model.Viewer{Tenant: "t"}, After: model.LogStart, Before: model.LogEnd}, 10)
			return len(found), err
		},
		"id": func(tx *Tx) (int, error) {
			_, err := tx.Event(model.Viewer{Tenant: "t"}, "xrpl:1:a")
			return 1, err
		},
	} {
		for moment := 1; moment <= 6; moment++ {
			db, queries := openSQLite(t), 0
			storeUnmatched(t, db, "xrpl:1:a", 1)
			err := db.Read(t.Context(), func(tx *Tx) error {
				tx.conn = interrupted{tx.conn, func() {
					if queries++; queries != moment {
						return
					}
					err := db.Write(t.Context(), func(tx *Tx) error {
						_, err := tx.SweepPacks(model.Newest, func(*model.LogEntry) bool { return true })
						return err
					})
					if err != nil {
						t.Fatal(err)
					}
				}}
				found, err := find(tx)
				if err == nil && found != 1 {
					return fmt.Errorf("found %d events", found)
				}
				return err
			})
			if err != nil {
				t.Errorf("%s, with a sweep before query %d: %v", name, moment, err)
			}
		}
	}
}

func TestFindingOneIDOpensOnePack(t *testing.T) {
	db := openSQLite(t)
	for ledger := range uint64(20) {
		storeUnmatched(t, db, fmt.Sprint("bank:tx:", ledger), ledger)
	}
	err := db.Read(t.Context(), func(tx *Tx) error {
		found, err := tx.packedByID("bank:tx:7")
		if len(found) != 1 || found["bank:tx:7"].Event.LedgerIndex != 7 {
			t.Errorf("it read %d events to find one", len(found))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestADamagedPackIsReported(t *testing.T) {
	db, log := openSQLite(t), &strings.Builder{}
	db.log = slog.New(slog.NewTextHandler(log, nil))
	storeUnmatched(t, db, "xrpl:1:a", 1)
	err := db.Write(t.Context(), func(tx *Tx) error {
		if _, err := tx.exec("UPDATE xrn_packs SET body = ?", []byte("garbage")); err != nil {
			return err
		}
		_, err := tx.Events(model.EventQuery{After: model.LogStart, Before: model.LogEnd}, 10)
		return err
	})
	if err != nil || !strings.Contains(log.String(), "xrn_packs is damaged") {
		t.Errorf("the list gave %v, and the log has %q", err, log)
	}
}
