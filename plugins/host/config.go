package host

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// Config describes a plugin. Name and Path are required.
type Config struct {
	// Name is what logs and errors call the plugin.
	Name string
	// Path is the program's file. It is not looked for in PATH.
	Path string
	Args []string
	// Env is the plugin's whole environment: it inherits nothing.
	Env map[string]string
	// Settings is JSON for the plugin's Configure method. It is never logged.
	Settings json.RawMessage
	// SHA256, in hex, pins the file. It is checked before every launch.
	SHA256 string
	// Logger receives what the plugin logs and prints, and what happens to it.
	// The default is [slog.Default].
	Logger *slog.Logger
	// StartTimeout bounds each launch, up to the settings being accepted. The
	// default is 10 seconds.
	StartTimeout time.Duration
	// FreezeTimeout is how long the plugin may leave a health check unanswered
	// before it is killed. The default is 5 seconds.
	FreezeTimeout time.Duration
}

// settled returns the configuration checked, and with its defaults filled in.
func (c Config) settled() (Config, error) {
	if c.Name == "" || c.Path == "" {
		return c, errors.New("a name and a path are required")
	}
	var err error
	if c.Path, err = filepath.Abs(c.Path); err != nil {
		return c, err
	}
	c.SHA256 = strings.ToLower(strings.TrimSpace(c.SHA256))
	if pin, err := hex.DecodeString(c.SHA256); err != nil || len(pin) != 0 && len(pin) != sha256.Size {
		return c, errors.New("the sha256 pin is not 64 hex digits")
	}
	if len(c.Settings) == 0 || string(c.Settings) == "null" {
		c.Settings = json.RawMessage("{}")
	}
	if !json.Valid(c.Settings) {
		return c, errors.New("the settings are not valid JSON")
	}
	for name := range c.Env {
		if before, _, found := strings.Cut(name, "="); found || name == "" {
			return c, fmt.Errorf("the name of the environment variable %q is empty or holds an equals sign", before)
		}
	}
	if c.StartTimeout < 0 || c.FreezeTimeout < 0 {
		return c, errors.New("a timeout is negative")
	}
	c.Env = maps.Clone(c.Env)
	c.Logger = cmp.Or(c.Logger, slog.Default()).With("plugin", c.Name)
	c.StartTimeout = cmp.Or(c.StartTimeout, 10*time.Second)
	c.FreezeTimeout = cmp.Or(c.FreezeTimeout, 5*time.Second)
	return c, nil
}

// checkFile refuses a file that is missing, may not be run, or is not the pinned one.
func (c Config) checkFile() error {
	switch info, err := os.Stat(c.Path); {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("no such file %s: %w", c.Path, fs.ErrNotExist)
	case err != nil:
		return err
	case info.IsDir():
		return fmt.Errorf("%s is a folder; build the plugin, and name the program's file", c.Path)
	}
	if _, err := exec.LookPath(c.Path); err != nil {
		return cannotRun(err)
	}
	if c.SHA256 == "" {
		return nil
	}
	f, err := os.Open(c.Path)
	if err != nil {
		return err
	}
	defer f.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, f); err != nil {
		return err
	}
	if sum := hex.EncodeToString(hash.Sum(nil)); sum != c.SHA256 {
		return fmt.Errorf("the SHA-256 checksum of %s is %s, which does not match the pinned sha256 %s", c.Path, sum, c.SHA256)
	}
	return nil
}
