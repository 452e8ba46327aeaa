package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	fleetdb "github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/measure"
)

const adminToken = "the-administrators-token"

// A service is a real server on one host of a lab.
type service struct {
	tb       testing.TB
	host     *netlab.Node
	url      string
	database string
	client   *api.ClientWithResponses
	process  *exec.Cmd
}

func newService(tb testing.TB, host *netlab.Node) *service {
	tb.Helper()
	s := &service{tb: tb, host: host, url: fmt.Sprintf("http://%s:8080", host.Addr(netlab.IPv4)), database: filepath.Join(tb.TempDir(), "db")}
	var err error
	s.client, err = api.New(s.url, adminToken, &http.Client{Transport: &http.Transport{DialContext: host.DialContext, DisableKeepAlives: true}})
	if err != nil {
		tb.Fatal(err)
	}
	s.start()
	return s
}

func (s *service) start() {
	s.process = launch(s.tb, s.host.Command(binary(s.tb, "cluster-server"), "serve", "--listen=:8080", "--database", s.database))
	await(s.tb, "the server", func() bool {
		_, err := s.client.GetReadinessWithResponse(s.tb.Context())
		return err == nil
	})
}

func (s *service) agent(host *netlab.Node, stateDir string, flags ...string) *exec.Cmd {
	args := append([]string{"run", "--server", s.url, "--host", host.Name, "--state-dir", stateDir}, flags...)
	return launch(s.tb, root.agent(s.tb, host, args...))
}

// stored reads the database, and counts each measurement's JSON.
func (s *service) stored() map[string]int {
	ctx := s.tb.Context()
	store, err := fleetdb.Open(ctx, s.database)
	if err != nil {
		s.tb.Fatal(err)
	}
	counts := map[string]int{}
	read := store.DB.Read(ctx)
	for row := range read.Measurements("true") { // those that newer ones have superseded too
		counts[fingerprint(s.tb, row.Measurement)]++
	}
	if err := errors.Join(read.Err(), store.Close()); err != nil {
		s.tb.Fatal(err)
	}
	return counts
}

// fingerprint is a measurement's JSON, less the public address that the server adds.
func fingerprint(tb testing.TB, m measure.Measurement) string {
	tb.Helper()
	data, err := json.Marshal(m)
	if err != nil {
		tb.Fatal(err)
	}
	return publicAddr.ReplaceAllString(string(data), "")
}

var publicAddr = regexp.MustCompile(`"public_addr":"[^"]*",`)

// launch starts cmd, and shows its log if the test fails.
func launch(tb testing.TB, cmd *exec.Cmd) *exec.Cmd {
	tb.Helper()
	var log bytes.Buffer
	cmd.Env, cmd.Stderr = []string{"TRACECLUSTER_TOKEN=" + adminToken}, &log
	if err := cmd.Start(); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		if kill(cmd); tb.Failed() {
			tb.Log(&log)
		}
	})
	return cmd
}

func kill(cmd *exec.Cmd) {
	_ = cmd.Process.Kill() // it may have ended
	_ = cmd.Wait()
}

// await polls, since another process gives no signal.
func await(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// spooled returns the whole results in a spool file.
func spooled(t *testing.T, path string) (results []string) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(data)) {
		_, content, _ := strings.Cut(line, " ")
		if m, err := measure.Parse([]byte(content)); err == nil {
			results = append(results, fingerprint(t, m))
		}
	}
	return results
}

func appendSpoolLine(spool []byte, content string) []byte {
	return fmt.Appendf(spool, "\n%08x %s", crc32.ChecksumIEEE([]byte(content)), content)
}

// stuff adds n results to a spool that is at rest, and cuts it somewhere among them.
func stuff(t *testing.T, path string, random *rand.Rand, n int) {
	t.Helper()
	before, _ := os.ReadFile(path) // there is none at first
	var added []byte
	for range n {
		ping := measure.Ping{Origin: measure.Origin{Source: "near", Time: time.Unix(1e9, random.Int64N(1e17)).UTC()}, TargetHost: "far"}
		ping.Error = strings.Repeat("x", measure.MaxNameLength) // so that they need several uploads
		added = appendSpoolLine(added, fingerprint(t, ping))
	}
	if err := os.WriteFile(path, append(before, added[:len(added)/2+random.IntN(len(added)/2)]...), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestKillsAndCutsLoseNoSpooledResultAndDuplicateNone(t *testing.T) {
	t.Parallel()
	nodes := line(netlab.New(t), 2)
	near, far := nodes[0], nodes[3]
	server := newService(t, nodes[1])
	server.agent(far, t.TempDir()) // so that the server has real probes to ask for
	stateDir := t.TempDir()
	spool := filepath.Join(stateDir, "spool")

	random := rand.New(rand.NewPCG(1, 0))
	want := map[string]bool{}
	note := func() int {
		results := spooled(t, spool)
		for _, result := range results {
			want[result] = true
		}
		return len(results)
	}
	interrupted := 0
	const rounds = 6
	for round := range rounds {
		stuff(t, spool, random, 1000)
		note()
		stuffed, err := os.Stat(spool)
		if err != nil {
			t.Fatal(err)
		}
		agent := server.agent(near, stateDir)
		// Count from when the agent has opened its spool, or from its first upload.
		await(t, "the agent to get going", func() bool {
			now, err := os.Stat(spool)
			return err == nil && (round < 2 && !now.ModTime().Equal(stuffed.ModTime()) || now.Size() < stuffed.Size()-10_000)
		})
		time.Sleep(time.Duration(random.IntN(60)) * time.Millisecond) // the random moment
		if round%2 == 1 {
			kill(server.process)
			server.start()
		}
		kill(agent)
		interrupted += min(1, note())
	}

	stuff(t, spool, random, 10) // once these are gone, the agent is up and heeds signals
	note()
	agent := server.agent(near, stateDir)
	await(t, "an empty spool", func() bool { return note() == 0 })
	if err := errors.Join(agent.Process.Signal(syscall.SIGTERM), agent.Wait()); err != nil {
		t.Errorf("stopping the agent: %v", err)
	}
	left := spooled(t, spool)
	stored := server.stored()
	for result := range want {
		if stored[result] > 1 || stored[result] == 0 && !slices.Contains(left, result) {
			t.Fatalf("the server has %d of %s", stored[result], result)
		}
	}
	t.Logf("%d results; %d of %d kills left some in the spool", len(want), interrupted, rounds)
}

func TestServerCannotOverrideDeny(t *testing.T) {
	t.Parallel()
	nodes := line(netlab.New(t), 2)
	near, far := nodes[0], nodes[3]
	server := newService(t, nodes[1])
	sent := countProbes(t, near)
	stateDir := t.TempDir()
	checkWith := func(token string) *exec.Cmd {
		return root.agent(t, near, "check", "--server", server.url, "--state-dir", stateDir, "--deny=0.0.0.0/0", "--token", token)
	}
	wantFindings(t, checkWith("wrong"), false, map[string]string{"server": "^ok", "token": "^failed.*TRACECLUSTER_TOKEN"})
	wantFindings(t, checkWith(adminToken), true, map[string]string{"token": "^ok: good for enrolling"})

	server.agent(near, stateDir, "--deny=198.18.0.0/15", "--aliases")
	server.agent(far, t.TempDir())
	await(t, "a refusal", func() bool {
		for result := range server.stored() {
			if strings.Contains(result, `"source":"near"`) && strings.Contains(result, "refused") {
				return true
			}
		}
		return false
	})
	if n := sent(); n != 0 {
		t.Errorf("%d probes were sent", n)
	}

	wantFindings(t, checkWith(""), true, map[string]string{"token": `^ok: enrolled as "near"`})
	kill(server.process)
	wantFindings(t, checkWith(""), false, map[string]string{"server": "^failed.*--server", "token": "^skipped"})
}

func TestAliasesReachTheServer(t *testing.T) {
	t.Parallel()
	nodes := line(netlab.New(t), 2)
	server := newService(t, nodes[1])
	nodes[2].Filter("postrouting", "icmp type destination-unreachable ip saddr set 198.18.2.1")
	server.agent(nodes[0], t.TempDir(), "--aliases")
	server.agent(nodes[3], t.TempDir())
	await(t, "the second router's two addresses", func() bool {
		for result := range server.stored() {
			if strings.Contains(result, `"addrs":["198.18.1.2","198.18.2.1"],"method":"source"`) {
				return true
			}
		}
		return false
	})
}

// BenchmarkIdleAgent reports the resident memory of an agent that has done its
// probes, and has then polled for a minute.
func BenchmarkIdleAgent(b *testing.B) {
	nodes := line(netlab.New(b), 4)
	server := newService(b, nodes[1])
	server.agent(nodes[5], b.TempDir())
	agent := server.agent(nodes[0], b.TempDir(), "--aliases")
	for b.Loop() {
		time.Sleep(time.Minute)
	}
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", agent.Process.Pid))
	if err != nil || len(server.stored()) == 0 {
		b.Fatalf("the agent has not been working: %v", err)
	}
	for _, match := range regexp.MustCompile(`(VmRSS|VmHWM):\s*(\d+) kB`).FindAllStringSubmatch(string(status), -1) {
		kiB, _ := strconv.ParseFloat(match[2], 64)
		b.ReportMetric(kiB/1024, match[1]+"-MiB")
	}
}
