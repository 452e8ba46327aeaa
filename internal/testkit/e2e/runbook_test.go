package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

// A runbook takes the steps of docs/guides/runbook.md, one after another.
type runbook struct {
	*installation
	listen, enrolment string
}

func (b binaries) theRunbookWorks(t *testing.T) { b.followTheRunbook(t, b) }

// followTheRunbook begins with older programs, and upgrades them to b.
func (b binaries) followTheRunbook(t *testing.T, older binaries) {
	t.Helper()
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		r := &runbook{installation: older.newInstallation(t, database)}
		r.serveAt(8080)
		r.enrolment = r.operate("token", "create", "--role", "enrolment")
		for _, machine := range []string{"ams1", "ams2", "lis1", "lis2", "lis3"} {
			r.startAgent(machine, machine, r.enrolment)
		}
		r.awaitSites("ams1 ams2", "lis1 lis2 lis3")

		r.upgradeTo(b)
		r.addAHost()
		r.moveAHost()
		r.tellACloneApart()
		r.renameAHost()
		r.retireAHost()
		r.rotateTokens()
		r.moveTheServer()
		r.backUpAndRestore()
	})
}

func (r *runbook) serveAt(port int) {
	r.listen = fmt.Sprint(r.machine.Addr(netlab.IPv4), ":", port)
	r.startServer(token, "--listen", r.listen)
	r.useURL("http://" + r.listen)
}

// restartAgents gives them no enrolment token.
func (r *runbook) restartAgents() {
	machines := make(map[string]string)
	for machine := range r.agents {
		machines[machine] = r.identityOf(machine).Host
	}
	for machine := range machines {
		r.stopAgent(machine)
	}
	since := time.Now()
	for machine, host := range machines {
		r.startAgent(machine, host, "")
	}
	r.awaitCalls(since)
}

type agentIdentity struct{ Host, Token string }

func (r *runbook) identityOf(machine string) (id agentIdentity) {
	text, err := os.ReadFile(filepath.Join(r.states[machine], "identity.json"))
	check(r.t, err)
	check(r.t, json.Unmarshal(text, &id))
	return id
}

func (r *runbook) upgradeTo(newer binaries) {
	r.server.stop(syscall.SIGTERM)
	r.binaries = newer
	r.machine.Run(newer.server, "migrate", "--database", r.database)
	since := time.Now()
	r.serveAt(8080)
	r.awaitCalls(since)
	r.restartAgents()
	r.awaitSites("ams1 ams2", "lis1 lis2 lis3")
}

func (r *runbook) addAHost() {
	r.startAgent("roamer", "roamer", r.operate("token", "create", "--role", "enrolment", "--expires-in", "1h"))
	r.awaitSites("ams1 ams2 roamer", "lis1 lis2 lis3")
}

func (r *runbook) moveAHost() {
	r.plugRoamerInto("lis")
	r.agents["roamer"].expect("(address or first hop has changed)")
	r.awaitSites("ams1 ams2", "lis1 lis2 lis3 roamer")

	// Another router takes over the line, and the host keeps its address.
	movedAt := func() time.Time {
		resp, err := r.admin.GetHostWithResponse(r.t.Context(), "roamer")
		check(r.t, err)
		return resp.JSON200.Host.MovedAt
	}
	line, before := r.lines["lis"], movedAt()
	firstHop := line.Addr(r.hosts["roamer"], netlab.IPv4).Next().Next().String()
	r.routers["lis"].Run("ip", "addr", "add", firstHop+"/24", "dev", line.Interface())
	r.hosts["roamer"].Run("ip", "route", "replace", "default", "via", firstHop)
	eventually(r.t, "the new first hop to be noticed", func() bool { return movedAt().After(before) })
}

func (r *runbook) tellACloneApart() {
	before := r.awaitSites("ams1 ams2", "lis1 lis2 lis3 roamer")
	check(r.t, os.CopyFS(r.states["ams3"], os.DirFS(r.states["lis1"])))
	r.startAgent("ams3", "lis1", r.enrolment).expect("(seems to be its clone)")
	r.server.expect("(two machines call as one host)")
	if status := r.operate("status"); !strings.Contains(status, "cloned    lis1") {
		r.t.Errorf("the status does not name the host:\n%s", status)
	}
	if after := r.awaitSites("ams1 ams2", "lis1 lis2 lis3 roamer"); after.Version != before.Version {
		r.t.Errorf("the clone took the version from %d to %d", before.Version, after.Version)
	}
	r.startAgent("ams3", "ams3", r.enrolment)
	r.awaitSites("ams1 ams2 ams3", "lis1 lis2 lis3 roamer")
}

func (r *runbook) renameAHost() {
	r.startAgent("ams3", "ams9", r.enrolment)
	r.awaitSites("ams1 ams2 ams9", "lis1 lis2 lis3 roamer")
	if listed := r.operate("hosts") + r.operate("export", "ansible"); strings.Contains(listed, "ams3") {
		r.t.Errorf("the former id is still there:\n%s", listed)
	}
}

func (r *runbook) retireAHost() {
	// Out of order, the command warns of what then happens.
	_, warning, err := r.try(token, "forget", "ams9")
	if err != nil || !strings.Contains(warning, "it will enrol again") {
		r.t.Errorf("got %q, %v", warning, err)
	}
	r.agents["ams3"].expect(`(?s)(msg=enrolled.*msg=enrolled)`)
	r.stopAgent("ams3")
	r.operate("forget", "ams9")
	r.awaitSites("ams1 ams2", "lis1 lis2 lis3 roamer")
}

func (r *runbook) wantVoid(what, secret string) {
	r.t.Helper()
	if _, message, err := r.try(secret, "host", "ams1"); err == nil || !strings.Contains(message, "401") {
		r.t.Errorf("%s is not void: %s", what, message)
	}
}

func (r *runbook) rotateTokens() {
	for _, role := range []string{"admin", "enrolment", "reader", "node"} {
		var old api.NewToken
		check(r.t, json.Unmarshal([]byte(r.operate("token", "create", "--role", role, "--format", "json")), &old))
		r.operate("token", "create", "--role", role, "--expires-in", "2160h")
		r.operate("token", "revoke", fmt.Sprint(old.Token.ID))
		r.wantVoid("the old token of the role "+role, old.Secret)
	}

	old := r.identityOf("ams1").Token
	r.operate("token", "rotate", "ams1")
	eventually(r.t, "the agent to use its new token", func() bool { return !strings.Contains(r.operate("token", "list", "--role", "agent"), "true") })
	r.wantVoid("the agent's old token", old)

	// A stolen one is revoked, and its agent enrols again.
	stolen := r.identityOf("ams2").Token
	for line := range strings.Lines(r.operate("token", "list", "--role", "agent")) {
		if strings.Contains(line, "ams2") {
			r.operate("token", "revoke", strings.Fields(line)[0])
		}
	}
	r.startAgent("ams2", "ams2", r.enrolment).expect("(msg=enrolled)")
	r.wantVoid("the stolen token", stolen)
}

// moveTheServer replaces the administrator's own token on the way.
func (r *runbook) moveTheServer() {
	r.server.stop(syscall.SIGTERM)
	r.startServer("another", "--listen", r.listen)
	r.wantVoid("the administrator's old token", token)
	r.server.stop(syscall.SIGTERM)

	r.database = r.restored(r.backUp())
	r.serveAt(9090)
	r.restartAgents()
	r.awaitSites("ams1 ams2", "lis1 lis2 lis3 roamer")
}

func (r *runbook) backUpAndRestore() {
	before, backup := r.awaitSites("ams1 ams2", "lis1 lis2 lis3 roamer"), r.backUp()
	r.startAgent("ams3", "ams3", r.enrolment)
	r.awaitSites("ams1 ams2 ams3", "lis1 lis2 lis3 roamer")

	r.server.stop(os.Kill)
	r.database = r.restored(backup)
	since := time.Now()
	r.serveAt(9090)
	r.awaitCalls(since)
	if after := r.awaitSites("ams1 ams2 ams3", "lis1 lis2 lis3 roamer"); after.Clusters[0].ID != before.Clusters[0].ID {
		r.t.Errorf("the cluster %s has become %s", before.Clusters[0].ID, after.Clusters[0].ID)
	}
}

func (r *runbook) onPostgres() bool { return strings.HasPrefix(r.database, "postgres://") }

func (r *runbook) mustRun(program string, args ...string) {
	if out, err := exec.CommandContext(r.t.Context(), program, args...).CombinedOutput(); err != nil {
		r.t.Fatal(errors.Join(err, errors.New(string(out))))
	}
}

func (r *runbook) backUp() (file string) {
	if file = filepath.Join(r.t.TempDir(), "backup"); r.onPostgres() {
		r.mustRun(testenv.Program(r.t, "pg_dump"), "--format", "custom", "--file", file, r.database)
	} else {
		r.mustRun(r.binaries.server, "backup", "--database", r.database, file)
	}
	return file
}

func (r *runbook) restored(backup string) (database string) {
	if !r.onPostgres() {
		database = filepath.Join(r.t.TempDir(), "restored.db")
		r.mustRun(r.binaries.server, "restore", "--database", database, backup)
		return database
	}
	database = pgtest.URL(r.t)
	r.mustRun(testenv.Program(r.t, "pg_restore"), "--dbname", database, "--single-transaction", backup)
	return database
}
