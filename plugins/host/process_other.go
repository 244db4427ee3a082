//go:build !unix

package host

import (
	"os"
	"syscall"
)

// Without process groups, the end of its standard input is all that tells a
// plugin behind a wrapper to go.
func processAttributes() *syscall.SysProcAttr { return nil }

func killGroup(*os.Process) {}
