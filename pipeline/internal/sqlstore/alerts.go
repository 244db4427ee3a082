package sqlstore

import (
	"database/sql"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// RaiseAlert stores something of which a tenant is to be told.
func (t *Tx) RaiseAlert(a model.Alert) error {
	t.wakes = true
	_, err := t.exec("INSERT INTO xrn_alerts (tenant, type, count, raised_at, detail) VALUES (?, ?, ?, ?, ?)", a.Tenant, a.Type, a.Count, t.now(), a.Detail)
	return err
}

// alertIsDue holds if the tenant has not been told of the type between two times.
const alertIsDue = "(SELECT 1 FROM xrn_alerted WHERE tenant = a.tenant AND type = a.type AND told_at > ? AND told_at <= ?) IS NULL"

// TakeAlerts removes and returns the alerts, oldest first, of each tenant and
// type that has had a quiet time since it was last told. An alert of one of the
// linked types brings the earlier ones of the other along.
func (t *Tx) TakeAlerts(quiet time.Duration, linked [2]string) ([]model.Alert, error) {
	if _, err := t.Lock(); err != nil { // one node at a time
		return nil, err
	}
	now := t.now()
	from, to := now-quiet.Milliseconds(), now+quiet.Milliseconds()
	alerts, err := all(t, func(rows *sql.Rows, a *model.Alert) error {
		return rows.Scan(&a.Seq, &a.Tenant, &a.Type, &a.Count, moment{&a.At}, &a.Detail)
	}, "SELECT seq, tenant, type, count, raised_at, detail FROM xrn_alerts a WHERE "+alertIsDue+
		" OR type IN (?, ?) AND seq < (SELECT max(seq) FROM xrn_alerts a WHERE type IN (?, ?) AND "+alertIsDue+") ORDER BY seq",
		from, to, linked[0], linked[1], linked[0], linked[1], from, to)
	if err != nil || len(alerts) == 0 {
		return nil, err
	}
	var seqs []int64
	var told bulk
	met := map[[2]string]bool{}
	for _, a := range alerts {
		if seqs = append(seqs, a.Seq); !met[[2]string{a.Tenant, a.Type}] {
			met[[2]string{a.Tenant, a.Type}] = true
			told.add(a.Tenant, a.Type, now)
		}
	}
	if _, err := t.exec("DELETE FROM xrn_alerts WHERE seq {in}", seqs); err != nil {
		return nil, err
	}
	_, err = t.execBulk("INSERT INTO xrn_alerted (tenant, type, told_at) {rows} ON CONFLICT (tenant, type) DO UPDATE SET told_at = excluded.told_at", told)
	return alerts, err
}
