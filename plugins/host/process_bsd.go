//go:build unix && !linux

package host

import "syscall"

// In a group of its own, a plugin is spared the Ctrl-C that tells its host to
// drain, and its children can be ended with it.
func processAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }
