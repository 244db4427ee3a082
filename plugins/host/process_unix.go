//go:build unix

package host

import (
	"os"
	"syscall"
)

// killGroup ends what a plugin has left running, such as the real program
// behind a wrapper script.
func killGroup(leader *os.Process) { _ = syscall.Kill(-leader.Pid, syscall.SIGKILL) }
