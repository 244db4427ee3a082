package host

import "syscall"

// A plugin that is frozen cannot notice that its host has died, so the kernel
// is asked to. The group is as on other Unix systems.
func processAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
