package sqlstore

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

type listedRow struct {
	id, subscription int64
	eventType        string
	status           model.Status
}

// storeRows stores deliveries with their tallies, and prunes those as upkeep would.
func storeRows(tx *Tx, rows []listedRow) error {
	tenant, err := tx.intern(tenantName("t"))
	for _, r := range rows {
		eventType, interning := tx.intern(typeName(r.eventType))
		_, inserting := tx.exec("INSERT INTO xrn_deliveries (id, subscription, tenant, event, type, stamp, updated_at, status) VALUES (?, ?, ?, 0, ?, 0, 0, ?)",
			r.id, r.subscription, tenant, eventType, int64(r.status))
		change := transition(model.Pending, r.status, 0)
		change.Total, change.Types, err = 1, typeMask(eventType), errors.Join(err, interning, inserting)
		tx.tally(r.id, r.subscription, tenant, change)
	}
	err, tx.tallies = errors.Join(err, tx.saveTallies()), nil
	return errors.Join(err, tx.PruneTallies([]int64{1, 2, -tenant}, tx.db.Now()))
}

func TestListsThatSkipByTheTalliesMissNothing(t *testing.T) {
	db, random := openSQLite(t), rand.New(rand.NewPCG(1, 2))
	types := []string{"a", "a", "a", "b", "b", "c"}
	var rows []listedRow // newest first, over some fifty days
	for at := db.Now(); len(rows) < 1500; at = at.Add(-time.Duration(1+random.IntN(100)) * time.Minute) {
		rows = append(rows, listedRow{model.FirstID(at), 1 + random.Int64N(2), types[random.IntN(len(types))], model.Status(random.IntN(4))})
	}
	if err := db.Write(t.Context(), func(tx *Tx) error { return storeRows(tx, rows) }); err != nil {
		t.Fatal(err)
	}
	for range 300 {
		first, limit := random.IntN(len(rows)), 1+random.IntN(100)
		q := model.DeliveryQuery{Tenant: "t", Subscription: random.Int64N(3), Before: rows[first].id, From: rows[first+random.IntN(len(rows)-first)].id * random.Int64N(2)}
		if random.IntN(3) > 0 {
			q.Types = []string{types[random.IntN(len(types))]}
		}
		if random.IntN(2) > 0 {
			q.Statuses = []model.Status{model.Status(random.IntN(4))}
		}
		var got, want []int64
		for _, r := range rows {
			if len(want) < limit && r.id < q.Before && r.id >= q.From && (q.Subscription == 0 || q.Subscription == r.subscription) &&
				(q.Types == nil || q.Types[0] == r.eventType) && (q.Statuses == nil || q.Statuses[0] == r.status) {
				want = append(want, r.id)
			}
		}
		err := db.Read(t.Context(), func(tx *Tx) (err error) {
			got, err = tx.deliveryIDs(q, limit)
			return err
		})
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("%+v lists %d deliveries, %v; want %d", q, len(got), err, len(want))
		}
	}
}

func TestAListLooksOnlyWhereTheTalliesHaveSomething(t *testing.T) {
	db := openSQLite(t)
	var rows []listedRow
	for age := range 500 {
		rows = append(rows, listedRow{model.FirstID(db.Now().Add(-time.Duration(age) * time.Hour)), 1, "common", model.Delivered})
	}
	rows[400].status, rows[7].subscription, rows[7].eventType = model.Pending, 2, "another's"
	err := db.Write(t.Context(), func(tx *Tx) error {
		storing, always := storeRows(tx, rows), period{0, model.Newest}
		types, naming := tx.intern(typeName("another's"))
		ofType, err1 := tx.periodsOfTypes(1, always, []int64{types})
		waiting, err2 := tx.periodsWaiting(1, always)
		if len(ofType) != 0 || len(waiting) != 1 || waiting[0].before-waiting[0].from != minuteSpan<<model.IDShift {
			t.Errorf("it would look for the type in %v, and for the one that waits in %v", ofType, waiting)
		}
		return errors.Join(storing, naming, err1, err2)
	})
	if err != nil {
		t.Fatal(err)
	}
}
