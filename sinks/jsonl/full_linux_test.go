package jsonl_test

import (
	"errors"
	"os"
	"os/exec"
	"syscall"
	"testing"
)

// A limit on file size makes the kernel cut a write short, as a full disk does.
// It holds for a whole process, so the test takes one of its own.
func TestAFullDiskLeavesNoTornLine(t *testing.T) {
	const variable = "JSONL_TEST_LIMITED"
	if os.Getenv(variable) == "" {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), variable+"=1")
		if output, err := child.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		return
	}
	sink, path := fileSink(t)
	var usual syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual); err != nil {
		t.Fatal(err)
	}
	tight := syscall.Rlimit{Cur: uint64(len(line(1)) + 50), Max: usual.Max}
	if err := errors.Join(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &tight), deliver(t, sink, 1)); err != nil {
		t.Fatal(err)
	}
	if err := deliver(t, sink, 2); !errors.Is(err, syscall.EFBIG) || read(path) != line(1) {
		t.Errorf("with no room: %q, %v", read(path), err)
	}
	if err := errors.Join(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual), deliver(t, sink, 2)); err != nil || read(path) != line(1)+line(2) {
		t.Errorf("with room again: %q, %v", read(path), err)
	}
}
