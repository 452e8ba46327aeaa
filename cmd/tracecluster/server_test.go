package main

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/server/export"
)

// awkwardPairs has ids that mean something in a path, a query or a spreadsheet.
const awkwardPairs = `{"type":"trace","source":"lost","target":"203.0.113.5","hops":[]}
source,target,rtt_ms
a/b?c#%41,..,1
=d,<i>&x,2
..,=d,40
`

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serve starts a real server, and names it in the environment.
func serve(t *testing.T) *server.Server {
	t.Helper()
	store, err := fleet.Open(t.Context(), filepath.Join(t.TempDir(), "test.db"))
	must(t, err)
	service, err := server.New(t.Context(), server.Config{
		Store: store, Token: "the-administrator", Log: slog.New(slog.NewTextHandler(t.Output(), nil)), Now: time.Now,
	})
	must(t, err)
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error)
	go func() { served <- service.Serve(ctx, listener) }()
	t.Cleanup(func() {
		stop()
		must(t, errors.Join(<-served, store.Close()))
	})
	t.Setenv("TRACECLUSTER_SERVER", "http://"+listener.Addr().String())
	t.Setenv("TRACECLUSTER_TOKEN", service.Token)
	return service
}

// expect runs a command whose output must match a pattern, and returns the match's groups.
func expect(t *testing.T, commandLine, pattern string) []string {
	t.Helper()
	got, _, err := pipe(t, awkwardPairs, commandLine)
	match := regexp.MustCompile(pattern).FindStringSubmatch(got)
	if err != nil || match == nil {
		t.Fatalf("%s: got %v and\n%s\nwant %s", commandLine, err, got, pattern)
	}
	return match[1:]
}

func expectFailure(t *testing.T, commandLine, want string) {
	t.Helper()
	if got, _, err := pipe(t, "", commandLine); err == nil || !strings.Contains(err.Error(), want) || got != "" {
		t.Errorf("%s: got %q, %v; want an error with %q", commandLine, got, err, want)
	}
}

// awaitHosts waits for a settled version of so many hosts.
func awaitHosts(t *testing.T, hosts int) {
	t.Helper()
	deadline := time.After(time.Minute)
	for {
		var status api.Status
		must(t, json.Unmarshal([]byte(expect(t, "status --format json", `(?s)(.+)`)[0]), &status))
		if status.Settled && status.Placed+status.Unplaced == hosts {
			return
		}
		select {
		case <-deadline:
			t.Fatalf("the status stays %+v", status)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func TestCommandsOnAServer(t *testing.T) {
	serve(t)
	expect(t, "status", "none yet; start probe-agent")
	expect(t, "clusters --format csv", "^cluster,parent,.*\n$")
	expectFailure(t, "report", "no clusters yet")
	expect(t, "import -", "4 +0")
	awaitHosts(t, 5)

	t.Run("show the fleet", func(t *testing.T) {
		expect(t, "status", `clusters  2, with 4 hosts; 1 unplaced\nhosts     0 live, 0 silent, 0 departed, 5 imported\nwork      settled`)
		expect(t, "status --format csv", `,true,tr-refined,2,4,1,0,0,0,5,`)
		expect(t, "clusters", `c\d+ +4 .*\n├─ c\d+ +2 .*\n└─ c\d+ +2 `)
		expect(t, "clusters --format json", `"a/b\?c#%41"`)
		leaf := expect(t, "host .. --format csv", `\n\.\.,(c\d+),imported,,,,,c\d+/c\d+,\n`)[0]
		expect(t, "clusters --format csv "+leaf, `^host\n\.\.\na/b\?c#%41\n$`)
		expect(t, "host a/b?c#%41", `(?s)cluster   `+leaf+`\n.*Its quickest pings.*\.\. +1\.000`)
		expect(t, "host lost", `cluster   none\nreason    nothing answered its probes`)
		expect(t, "hosts =D --state imported --format csv", `last_seen\n'=d,c\d+,imported,,,,\n$`)
		expectFailure(t, "host nobody", "404")
		expectFailure(t, "clusters c999", "404")
		expectFailure(t, "hosts --state asleep", "live, silent")
	})

	t.Run("answer as the files do", func(t *testing.T) {
		for _, commandLine := range []string{"rtt .. =d --format csv", "rtt <i>&x a/b?c#%41 --format csv", "rtt .. lost --format csv"} {
			lines := expect(t, commandLine+" -", `(.+)\n(.+)\n`)
			expect(t, commandLine, "^"+regexp.QuoteMeta(lines[len(lines)-2])+",age_s,loss,state\n"+regexp.QuoteMeta(lines[len(lines)-1])+`,\d+,,imported\n$`)
		}
		commandLines := []string{"nearest .. --count 2", "nearest lost --format json"}
		for _, format := range export.Formats() {
			if !strings.HasPrefix(format.Name, "slurm") && !format.NeedsOptions() { // those can hold none of these hosts
				commandLines = append(commandLines, "export --target-port 9115 "+format.Name)
			}
		}
		for _, commandLine := range commandLines {
			expect(t, commandLine, "^"+regexp.QuoteMeta(expect(t, commandLine+" -", `(?s)(.+)`)[0])+"$")
		}
		expectFailure(t, "export slurm", "the topology would be empty")
	})

	t.Run("report no estimate as a measurement", func(t *testing.T) {
		expect(t, "report", `fcr       unknown\n(note .*\n)*note      Imported hosts are never probed`)
		expect(t, "report --format csv", `\ntr-refined,2,0.200,,,,,,,`)
		expect(t, "report --by cluster --format json", `"fcr": null`)
		before := expect(t, "report --audit --format json", `"created_at": "(.*)"`)[0]
		if after := expect(t, "report --audit --format json", `"created_at": "(.*)"`)[0]; after == before {
			t.Errorf("both audits ended at %s", after)
		}
		expectFailure(t, "report --audit --audit-wait 1ns", "no audit ended within")
	})

	t.Run("manage tokens", func(t *testing.T) {
		asReader := " --token " + expect(t, "token create --role reader --name =sheet", `^(\S+)\n$`)[0]
		expect(t, "token create --role node --for-host lost --format csv", `\n\S+,\d+,node,node,lost,`)
		id := expect(t, "token list --role reader --format csv", `created_at,expires_at,last_used_at,rotating\n(\d+),reader,'=sheet,,\S+,,,false\n$`)[0]
		expect(t, "status"+asReader, "settled")
		expectFailure(t, "forget lost"+asReader, "403")
		expect(t, "token revoke "+id, "^$")
		expectFailure(t, "status"+asReader, "401")
		expectFailure(t, "token revoke "+id, "404")
		expectFailure(t, "token revoke secret", "is a number")
		expectFailure(t, "token create", "--role")
	})

	t.Run("forget a host", func(t *testing.T) {
		expect(t, "forget lost", "^$")
		awaitHosts(t, 4)
		expectFailure(t, "forget lost", "404")
		expect(t, "forget ..", "^$")
	})
}

func TestPrivateCertificateNeedsItsFile(t *testing.T) {
	front := httptest.NewTLSServer(serve(t).Handler())
	defer front.Close()
	file := filepath.Join(t.TempDir(), "ca.pem")
	must(t, os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: front.Certificate().Raw}), 0o600))
	expectFailure(t, "status --server "+front.URL, "certificate")
	expect(t, "status --server "+front.URL+" --ca-file "+file, "none yet")
}

func TestMembersComeFromOneVersion(t *testing.T) {
	pages := []api.Members{
		{Version: 1, Hosts: []string{"old"}, Next: "old"}, {Version: 2, Hosts: []string{"y"}},
		{Version: 2, Hosts: []string{"x"}, Next: "x"}, {Version: 2, Hosts: []string{"y"}},
	}
	calls := make(chan string, len(pages))
	changing := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		calls <- r.URL.Query().Get("after")
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(pages[len(calls)-1]) // the command tells if it fails
	}))
	defer changing.Close()
	expect(t, "clusters c1 --server "+changing.URL, "^host\nx\ny\n$")
	if got := fmt.Sprintf("%q", []string{<-calls, <-calls, <-calls, <-calls}); got != `["" "old" "" "x"]` {
		t.Errorf("it asked for the pages after %s", got)
	}
}
