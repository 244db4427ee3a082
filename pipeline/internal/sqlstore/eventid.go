package sqlstore

import (
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/model"
)

const idKeySize = 20

// appendIDKey appends the key by which an event's id is indexed: a fifth of the
// size of a ledger event's id, and as unique. It starts with a checksum of what
// comes before the id's second colon, which keeps a ledger's events on the same
// few pages, and ends with half a SHA-256 of the whole.
func appendIDKey(dst []byte, id string) []byte {
	var room [128]byte
	text := append(room[:0], id...)
	first := strings.IndexByte(id, ':') + 1
	group := first + max(strings.IndexByte(id[first:], ':'), 0)
	sum := sha256.Sum256(text)
	return append(binary.BigEndian.AppendUint32(dst, crc32.ChecksumIEEE(text[:group])), sum[:idKeySize-4]...)
}

func idKey(id string) []byte { return appendIDKey(make([]byte, 0, idKeySize), id) }

// An id mostly repeats the record's id, which is stored anyway. This byte, which
// no id has, stands for it.
const recordMark = "\x01"

func shortID(e *model.Event) string {
	if len(e.RecordID) < minReference {
		return e.ID
	}
	return strings.Replace(e.ID, e.RecordID, recordMark, 1)
}

func restoreID(e *model.Event) { e.ID = strings.Replace(e.ID, recordMark, e.RecordID, 1) }
