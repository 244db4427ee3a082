package sqlstore

import (
	"errors"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// name is a tenant or an event type.
type name struct{ kind, text string }

func tenantName(text string) name { return name{"tenant", text} }
func typeName(text string) name   { return name{"type", text} }

// unknownName is the id of a name that nothing stored has used. No row has it.
const unknownName = 1<<typeBits - 1

// lookup returns the id of a name, or unknownName.
func (t *Tx) lookup(n name) (int64, error) {
	if id, ok := t.era.names.Load(n); ok {
		return id.(int64), nil
	}
	if id, ok := t.newNames[n]; ok {
		return id, nil
	}
	id, err := one(t, column[int64], "SELECT id FROM xrn_names WHERE kind = ? AND name = ?", n.kind, n.text)
	if errors.Is(err, model.ErrNoRow) {
		return unknownName, nil
	} else if err != nil {
		return 0, err
	}
	t.era.names.Store(n, id)
	return id, nil
}

// intern returns the id of a name, giving it one if need be. The state row must
// be locked.
func (t *Tx) intern(n name) (int64, error) {
	id, err := t.lookup(n)
	if err != nil || id != unknownName {
		return id, err
	}
	id, err = one(t, column[int64], "INSERT INTO xrn_names (kind, name) VALUES (?, ?) RETURNING id", n.kind, n.text)
	if err != nil {
		return 0, err
	}
	if t.newNames == nil {
		t.newNames = map[name]int64{}
	}
	t.newNames[n] = id
	return id, nil
}

// typeIDs returns the ids of the named types, or of all types for no names.
func (t *Tx) typeIDs(names []string) (ids []int64, _ error) {
	if len(names) == 0 {
		return all(t, column[int64], "SELECT id FROM xrn_names WHERE kind = 'type'")
	}
	for _, text := range names {
		id, err := t.lookup(typeName(text))
		if err != nil {
			return nil, err
		}
		if id != unknownName {
			ids = append(ids, id)
		}
	}
	return ids, nil
}
