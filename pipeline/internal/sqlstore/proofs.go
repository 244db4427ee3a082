package sqlstore

import (
	"crypto/sha256"
	"database/sql"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

// A proof is kept for each event, as the hashes of its pieces. A piece is stored
// once, with a count of the proofs that name it.

const pieceKeySize = 16

func (t *Tx) insertProofs(events []placed) error {
	var proofs bulk
	bodies, uses := map[string][]byte{}, map[string]int64{}
	// The largest pieces are the ones that all share, and are hashed only once.
	type slice struct {
		start *byte
		size  int
	}
	hashed := map[slice]string{}
	for _, p := range events {
		if p.Prove == nil || p.packed() {
			continue
		}
		if p.known {
			if kept, err := one(t, column[int], "SELECT count(*) FROM xrn_proofs WHERE event = ? AND reason = ''", p.seq); err != nil {
				return err
			} else if kept > 0 || slices.Contains(columnOf[int64](proofs, 0), p.seq) {
				continue
			}
		}
		proof, keys := p.Prove(), []byte{}
		for _, piece := range proof.Pieces {
			if len(piece) == 0 {
				continue
			}
			key, done := hashed[slice{&piece[0], len(piece)}]
			if !done {
				sum := sha256.Sum256(piece)
				key = string(sum[:pieceKeySize])
				hashed[slice{&piece[0], len(piece)}], bodies[key] = key, piece
			}
			keys, uses[key] = append(keys, key...), uses[key]+1
		}
		proofs.add(p.seq, keys, text(proof.Reason))
	}
	var pieces bulk
	for key, body := range bodies {
		pieces.add([]byte(key), uses[key], t.db.zip.EncodeAll(body, nil))
	}
	_, err := t.execBulk("INSERT INTO xrn_pieces (hash, uses, body) {rows} ON CONFLICT (hash) DO UPDATE SET uses = xrn_pieces.uses + excluded.uses", pieces)
	if err == nil {
		_, err = t.execBulk("INSERT INTO xrn_proofs (event, pieces, reason) {rows} ON CONFLICT (event) DO UPDATE SET pieces = excluded.pieces, reason = excluded.reason", proofs)
	}
	return err
}

// Proof returns an event's proof, or ErrNoRow if nothing was noted of one.
func (t *Tx) Proof(event int64) (proof model.Proof, _ error) {
	keys, err := one(t, func(rows *sql.Rows, keys *[]byte) error { return rows.Scan(keys, &proof.Reason) }, "SELECT pieces, reason FROM xrn_proofs WHERE event = ?", event)
	if err != nil {
		return proof, err
	}
	for key := range slices.Chunk(keys, pieceKeySize) {
		piece, err := one(t, column[[]byte], "SELECT body FROM xrn_pieces WHERE hash = ?", key)
		if err == nil {
			piece, err = t.db.zip.DecodeAll(piece, nil)
		}
		if err != nil {
			return proof, err
		}
		proof.Pieces = append(proof.Pieces, piece)
	}
	return proof, nil
}

func (t *Tx) deleteProofs(events []int64) error {
	lists, err := all(t, column[[]byte], "DELETE FROM xrn_proofs WHERE event {in} RETURNING pieces", events)
	if err != nil {
		return err
	}
	uses := map[string]int64{}
	for key := range slices.Chunk(slices.Concat(lists...), pieceKeySize) {
		uses[string(key)]++
	}
	var rows bulk
	for key, n := range uses {
		rows.add([]byte(key), n)
	}
	if _, err := t.execBulk("UPDATE xrn_pieces SET uses = uses - r.column2 FROM ({rows}) r WHERE hash = r.column1", rows); err != nil {
		return err
	}
	_, err = t.execBulk("DELETE FROM xrn_pieces WHERE uses <= 0 AND hash IN (SELECT column1 FROM ({rows}) r)", rows)
	return err
}
