package jsonl

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
)

const linePrefix = `{"event_id":`

// appendDurably opens the file afresh for each group. That costs little beside
// the sync, and lines never go to a file that has been rotated or deleted.
func appendDurably(path string, lines []byte) (err error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() { // such as /dev/stdout
		_, err = f.Write(lines)
		return err
	}

	size, unended, err := dropTornLine(path, info.Size())
	if err != nil {
		return fmt.Errorf("check the last line: %w", err)
	}
	if unended {
		lines = append([]byte{'\n'}, lines...)
	}
	if _, err = f.Write(lines); err == nil {
		err = f.Sync()
	}
	if err == nil && size == 0 {
		err = syncFolder(filepath.Dir(path))
	}
	if err != nil {
		// If this fails as well, the next write finds the torn line.
		_ = os.Truncate(path, size)
	}
	return err
}

// dropTornLine cuts off a last line that this sink began and did not finish,
// and returns the size that is left. Any other text without a line end is kept,
// and reported as unended.
func dropTornLine(path string, size int64) (left int64, unended bool, err error) {
	tail, err := readTail(path, size)
	if err != nil || len(tail) == 0 {
		return size, false, err
	}
	// After a power cut, what had not reached the disk can read as zeros.
	text := bytes.TrimRight(tail, "\x00")
	n := min(len(text), len(linePrefix))
	if string(text[:n]) != linePrefix[:n] || json.Valid(tail) {
		return size, true, nil
	}
	left = size - int64(len(tail))
	return left, false, os.Truncate(path, left)
}

// readTail returns what follows the last line end.
func readTail(path string, size int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	for span := int64(1); ; span *= 8 {
		tail := make([]byte, min(span, size))
		if _, err := io.ReadFull(io.NewSectionReader(f, size-int64(len(tail)), size), tail); err != nil {
			return nil, err
		}
		if end := bytes.LastIndexByte(tail, '\n'); end >= 0 || span >= size {
			return tail[end+1:], nil
		}
	}
}

// syncFolder makes a new file's name as durable as its content.
func syncFolder(path string) error {
	if runtime.GOOS == "windows" { // where a folder cannot be synced, and need not be
		return nil
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	defer folder.Close()
	return folder.Sync()
}
