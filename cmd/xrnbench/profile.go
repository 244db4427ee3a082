package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// profile starts a CPU profile of a daemon of ours, if they are wanted, and returns
// a function that waits for it. The heap is profiled after a second of it, while
// the work is going on, and again at the end, with all that was allocated.
func (d *daemon) profile(name string, length time.Duration) (finish func()) {
	if d.Profiles == "" || d.sender.name != ourName {
		return func() {}
	}
	save := func(kind, path string) error {
		answer, err := http.Get(d.metricsURL + "/debug/pprof/" + path)
		if err != nil {
			return err
		}
		defer answer.Body.Close()
		profile, err := io.ReadAll(answer.Body)
		if err != nil || answer.StatusCode != http.StatusOK {
			return fmt.Errorf("take a %s profile: %s (%w)", kind, answer.Status, err)
		}
		file := strings.ToLower(fmt.Sprintf("%s-%s-%s.%s.prof", name, d.db.store, d.form, kind))
		return os.WriteFile(filepath.Join(d.Profiles, file), profile, 0o600)
	}
	var taking errgroup.Group
	taking.Go(func() error { return save("cpu", fmt.Sprint("profile?seconds=", 1+int(length.Seconds()))) })
	taking.Go(func() error {
		time.Sleep(time.Second)
		return save("heap", "heap")
	})
	return func() {
		check(taking.Wait())
		check(save("end", "heap?gc=1"))
	}
}
