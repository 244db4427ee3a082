package main

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// process is the id of one that is running on this machine.
type process int

func (p process) memory() int64 { return p.status("VmRSS") }

func (p process) peakMemory() int64 { return p.status("VmHWM") }

func (p process) status(field string) (bytes int64) {
	match := regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", p))))
	if match == nil {
		check(errors.New("the process has ended"))
	}
	return must(strconv.ParseInt(string(match[1]), 10, 64)) * 1024
}

// cpu returns the processor time that it has used, or 0 if it has ended.
func (p process) cpu() time.Duration {
	var used unix.Timespec
	// This is the clock that clock_getcpuclockid(3) gives.
	if unix.ClockGettime(int32(^p<<3|2), &used) != nil {
		return 0
	}
	return time.Duration(used.Nano())
}

var self = process(os.Getpid())

// meter returns a function that gives the processor time that processes have used
// since. It counts those that are listed then.
func meter(list func() []process) func() time.Duration {
	before := map[process]time.Duration{}
	for _, p := range list() {
		before[p] = p.cpu()
	}
	return func() (used time.Duration) {
		for _, p := range list() {
			used += max(0, p.cpu()-before[p])
		}
		return used
	}
}

func (p process) meter() func() time.Duration {
	before := p.cpu()
	return func() time.Duration { return p.cpu() - before }
}
