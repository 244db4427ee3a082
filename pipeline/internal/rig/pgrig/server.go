//go:build unix

// Package pgrig runs PostgreSQL servers, replicas and poolers of a test's own, so
// that it can crash them and fail over. They listen on sockets in private folders.
package pgrig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
)

// find looks for a program where packages put it.
func find(t testing.TB, name string) string {
	for _, pattern := range []string{"/usr/lib/postgresql/*/bin/", "/usr/pgsql-*/bin/", "/opt/homebrew/opt/postgresql*/bin/", "/usr/sbin/"} {
		if found, _ := filepath.Glob(pattern + name); len(found) > 0 { // the patterns are valid
			return slices.Max(found)
		}
	}
	path, err := exec.LookPath(name)
	if err != nil {
		pipelinetest.Unavailable(t, "%s is not installed", name)
	}
	return path
}

// owner is who runs the servers, which refuse to be root. It is nil for ourselves.
var owner = sync.OnceValues(func() (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	u, err := user.Lookup("nobody")
	if err != nil {
		return nil, err
	}
	uid, uidErr := strconv.Atoi(u.Uid)
	gid, gidErr := strconv.Atoi(u.Gid)
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, errors.Join(uidErr, gidErr)
})

// folder is one that the owner can use, with a path short enough for a socket.
type folder string

// scratch is in memory where there is room: a cluster is some 500 files, and making
// them on a disk takes longer than most tests do.
func scratch() string {
	var fs syscall.Statfs_t
	if syscall.Statfs("/dev/shm", &fs) == nil && float64(fs.Bavail)*float64(fs.Bsize) > 2<<30 {
		return "/dev/shm"
	}
	return "/tmp"
}

func newFolder(t testing.TB) folder {
	dir := rig.Must(os.MkdirTemp(scratch(), "pgrig"))(t)
	if c := rig.Must(owner())(t); c != nil {
		rig.Check(t, os.Chown(dir, int(c.Uid), int(c.Gid)))
	}
	return folder(dir)
}

func (f folder) remove() { _ = os.RemoveAll(string(f)) } // it is only a temporary folder

func (f folder) command(t testing.TB, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.SysProcAttr = string(f), &syscall.SysProcAttr{Credential: rig.Must(owner())(t)}
	return cmd
}

func (f folder) run(t testing.TB, program string, args ...string) {
	if output, err := f.command(t, program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", program, err, output)
	}
}

// template is the one cluster that is initialised. Servers run on copies.
var template struct {
	sync.Mutex
	folder folder
}

// Cleanup is for the end of TestMain.
func Cleanup() {
	if template.folder != "" {
		template.folder.remove()
	}
}

func templateData(t testing.TB) string {
	template.Lock()
	defer template.Unlock()
	if template.folder == "" {
		initdb, f := find(t, "initdb"), newFolder(t)
		f.run(t, initdb, "--no-sync", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--locale=C", "--wal-segsize=1", "data")
		f.run(t, "rm", "-rf", "data/base/1", "data/base/4") // the template databases, which are most of what would be copied
		template.folder = f
	}
	return filepath.Join(string(template.folder), "data")
}

// Server is a PostgreSQL server or a pooler, which runs until the test ends.
type Server struct {
	t      testing.TB
	folder folder
	// signal ends it without warning.
	signal string
	args   []string
	stop   func()
	log    rig.Log
}

func newServer(t testing.TB, signal string) *Server {
	s := &Server{t: t, folder: newFolder(t), signal: signal, stop: func() {}}
	t.Cleanup(func() {
		s.Crash()
		s.folder.remove()
	})
	return s
}

// Start runs a new server. Each setting is name=value.
func Start(t testing.TB, settings ...string) *Server {
	s := newCluster(t, settings)
	s.Restart()
	return s
}

func newCluster(t testing.TB, settings []string) *Server {
	data, s := templateData(t), newServer(t, "QUIT")
	s.folder.run(t, "cp", "-Rp", data, "data")
	s.args = []string{find(t, "postgres"), "-D", "data", "-k", string(s.folder)}
	// What has been written survives, since only processes crash and never the machine.
	for _, setting := range append([]string{"listen_addresses=", "port=5432", "fsync=off", "shared_buffers=8MB", "wal_keep_size=256MB", "autovacuum=off"}, settings...) {
		s.args = append(s.args, "-c", setting)
	}
	return s
}

// Replica runs a server that streams from this one.
func (s *Server) Replica() *Server {
	r := newCluster(s.t, nil)
	r.folder.run(s.t, "sh", "-c", `touch data/standby.signal && echo "primary_conninfo = 'host=$0 port=5432 user=postgres'" > data/postgresql.auto.conf`, string(s.folder))
	r.Restart()
	return r
}

// Pooler runs PgBouncer in transaction mode, in front of this server.
func (s *Server) Pooler() *Server {
	program, p := find(s.t, "pgbouncer"), newServer(s.t, "KILL")
	config := fmt.Sprintf("[databases]\n* = host=%s port=5432 user=postgres\n[pgbouncer]\nunix_socket_dir = %s\nlisten_port = 5432\n"+
		"auth_type = any\npool_mode = transaction\ndefault_pool_size = 6\nserver_round_robin = 1\n", s.folder, p.folder)
	p.folder.run(s.t, "sh", "-c", `printf %s "$0" > pgbouncer.ini`, config)
	p.args = []string{program, "pgbouncer.ini"}
	p.Restart()
	return p
}

// Crash ends the server with no time to write anything.
func (s *Server) Crash() { s.stop() }

// Restart crashes the server if it runs, and waits until it answers again.
func (s *Server) Restart() {
	s.Crash()
	// The shell ends it when its input closes, and so also if the test process dies.
	cmd := s.folder.command(s.t, "sh", append([]string{"-c", `"$@" & read _; kill -s $0 $!; wait`, s.signal}, s.args...)...)
	input := rig.Must(cmd.StdinPipe())(s.t)
	cmd.Stderr = &s.log
	rig.Check(s.t, cmd.Start())
	s.stop = sync.OnceFunc(func() { _, _ = input.Close(), cmd.Wait() }) // it has no good way to end
	answered := false
	defer func() {
		if !answered {
			s.t.Logf("%s printed:\n%.2000s", s.args[0], &s.log)
		}
	}()
	pipelinetest.Eventually(s.t, "the server to answer", func() bool {
		_, err := s.query("SELECT 1")
		answered = err == nil
		return answered
	})
}

// URL leads straight to the server's database postgres.
func (s *Server) URL() string {
	return "postgres://postgres@/postgres?port=5432&host=" + string(s.folder)
}

func (s *Server) query(statements string) (value string, _ error) {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, s.URL())
	if err != nil {
		return "", err
	}
	defer func() { _ = conn.Close(ctx) }()
	results, err := conn.PgConn().Exec(ctx, statements).ReadAll()
	for _, r := range results {
		if len(r.Rows) > 0 {
			value = string(r.Rows[0][0])
		}
	}
	return value, err
}

// SQL runs statements, and returns the first value of the last one that has rows.
func (s *Server) SQL(statements string) string {
	s.t.Helper()
	return rig.Must(s.query(statements))(s.t)
}

// Await waits until a query is true.
func (s *Server) Await(query string) {
	s.t.Helper()
	pipelinetest.Eventually(s.t, query, func() bool { return s.SQL(query) == "t" })
}

// Set changes a setting for every session, those that are open too.
func (s *Server) Set(name, value string) {
	s.SQL(fmt.Sprintf("ALTER SYSTEM SET %s = '%s'", name, value))
	s.SQL("SELECT pg_reload_conf()")
	s.Await(fmt.Sprintf("SELECT current_setting('%s') = '%s'", name, value))
}

// FallBehind has a replica catch up with its primary, and then hear no more.
func (s *Server) FallBehind(primary *Server) {
	s.Await(fmt.Sprintf("SELECT pg_last_wal_replay_lsn() >= '%s'", primary.SQL("SELECT pg_current_wal_flush_lsn()")))
	s.Set("primary_conninfo", "")
	s.Await("SELECT NOT EXISTS (SELECT FROM pg_stat_wal_receiver)")
}

// Promote makes a replica a primary.
func (s *Server) Promote() { rig.Equal(s.t, "promoted", s.SQL("SELECT pg_promote()"), "t") }

// Tool returns a command for one of PostgreSQL's client programs, on this server.
func (s *Server) Tool(name string, args ...string) *exec.Cmd {
	return exec.Command(find(s.t, name), append([]string{"--dbname", s.URL()}, args...)...)
}
