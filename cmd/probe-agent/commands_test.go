package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/measure"
)

func TestWhatPeopleSee(t *testing.T) {
	t.Parallel()
	nodes := line(netlab.New(t), 2)
	nodes[2].Silence()
	for args, want := range map[string]string{
		"trace 198.18.2.2 -q2 --attempts=2": `traceroute to 198.18.2.2 (198.18.2.2), 32 hops max
 1  198.18.0.2  RTT ms  RTT ms
 2  * *
 3  198.18.2.2  RTT ms  RTT ms
`,
		"trace 198.18.2.2 -m1": `traceroute to 198.18.2.2 (198.18.2.2), 1 hops max
 1  198.18.0.2  RTT ms
stopped: the hop limit is used up; raise --max-ttl
`,
		"trace -4 localhost --names": `traceroute to localhost (127.0.0.1), 32 hops max
 1  localhost (127.0.0.1)  RTT ms
`,
		"trace 2001:db8:2::2 --format=csv --attempts=2": `target,ttl,addr,rtt_ms,mpls,inferred,stop
2001:db8:2::2,1,2001:db8::2,RTT,,false,reached
2001:db8:2::2,2,,,,false,reached
2001:db8:2::2,3,2001:db8:2::2,RTT,,false,reached
`,
		"ping 2001:db8:2::2 -c1": `PING 2001:db8:2::2 (2001:db8:2::2)
reply from 2001:db8:2::2: seq=1 time=RTT ms

1 packets transmitted, 1 received, 0% packet loss
rtt min RTT ms, mean of the middle 60% RTT ms
reply ttl 62
`,
		"ping 198.18.2.2 -c2 -i1ms --host==1+1 --format=csv": `source,target,sent,received,min_rtt_ms,mean_rtt_ms,reply_ttl
'=1+1,198.18.2.2,2,2,RTT,RTT,62
`,
	} {
		out, err := output(nobody.agent(t, nodes[0], strings.Fields(args)...))
		if got := regexp.MustCompile(`\d+\.\d{3}( ms|,|\n)`).ReplaceAllString(out, "RTT$1"); err != nil || got != want {
			t.Errorf("%s: %v\n%s\nwant\n%s", args, err, got, want)
		}
	}
}

func TestRefusalsAndLocalFailuresSayWhyAndSendNothing(t *testing.T) {
	t.Parallel()
	near := line(netlab.New(t), 1)[0]
	near.Run("ip", "route", "add", "prohibit", "198.18.7.0/24")
	near.Filter("output", "ip daddr 198.18.8.1 drop")
	sent := countProbes(t, near)
	for args, want := range map[string]string{
		"224.0.0.1":                       "a multicast address",
		"198.18.0.255":                    "a broadcast address",
		"fe80::1%link0":                   "a link-local address",
		"::":                              "the unspecified address",
		"198.18.1.2 --deny=198.18.1.0/24": "within --deny",
		"198.18.1.2 --allow=198.18.0.2":   "not within --allow",
		"198.18.1.2 --allow=198.18":       "neither a prefix",
		"198.18.1.2 --rate=0":             "above 0",
		"198.18.1.2 --timeout=1m":         "10s",
		"198.18.7.1":                      "permission denied",
		"198.18.8.1":                      "operation not permitted",
	} {
		for i, command := range []string{"trace", "ping", "trace", "ping"} {
			out, err := output(users[i/2].agent(t, near, strings.Fields(command+" "+args)...))
			if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(out, "*") {
				t.Errorf("%s %s as %s: %v; want %q\n%s", command, args, users[i/2], err, want, out)
			}
		}
	}
	if n := sent(); n != 0 {
		t.Errorf("%d probes were sent", n)
	}
}

func TestPingCountsEachRequestOnce(t *testing.T) {
	t.Parallel()
	nodes := line(netlab.New(t), 1)
	near, router, far := nodes[0], nodes[1], nodes[2]
	router.Filter("forward", "icmp type echo-request numgen inc mod 2 == 0 drop")
	far.Run("nft", `add table ip twice
		add chain ip twice out { type filter hook output priority 0; }
		add rule ip twice out icmp type echo-reply dup to 198.18.1.1 device link1`)
	for _, user := range users {
		ping := measurements[measure.Ping](t, user.agent(t, near, "ping", "198.18.1.2", "-i1ms", "-w1s", "--format=json"))[0]
		if ping.Sent != 10 || ping.Received != 5 {
			t.Errorf("as %s, with every other request lost and every reply doubled: %+v", user, ping)
		}
	}
}

func TestTracesShareOneBudget(t *testing.T) {
	t.Parallel()
	near := line(netlab.New(t), 2)[0]
	sent := countProbes(t, near)
	cmd := root.agent(t, near, "trace", "--rate=50", "-q4", "198.18.2.2", "198.18.1.2", "2001:db8:2::2")
	start := time.Now()
	if _, err := output(cmd); err != nil {
		t.Fatal(err)
	}
	if took, n := time.Since(start), sent(); n < 20 || float64(n-1) > 50*took.Seconds() {
		t.Errorf("%d packets in %v, at a rate of 50", n, took)
	}
}

// check returns each check's status, detail and remedy on one line.
func check(t *testing.T, cmd *exec.Cmd) (findings map[string]string, passed bool) {
	t.Helper()
	cmd.Args = append(cmd.Args, "--format=json")
	out, failure := output(cmd)
	var rows []struct{ Check, Status, Detail, Remedy string }
	if err := json.Unmarshal([]byte(out), &rows); err != nil {
		t.Fatalf("%v after %v", err, failure)
	}
	findings = map[string]string{}
	for _, row := range rows {
		findings[row.Check] = row.Status + ": " + row.Detail + ": " + row.Remedy
	}
	return findings, failure == nil
}

func wantFindings(t *testing.T, cmd *exec.Cmd, wantPassed bool, want map[string]string) {
	t.Helper()
	findings, passed := check(t, cmd)
	for name, pattern := range want {
		if !regexp.MustCompile(pattern).MatchString(findings[name]) || passed != wantPassed {
			t.Errorf("%s: %q, and passed is %v; want %q and %v", name, findings[name], passed, pattern, wantPassed)
		}
	}
}

func TestCheckNamesTheSocketsThatWorkAndTheRemedies(t *testing.T) {
	t.Parallel()
	host := netlab.New(t).Host("host")
	wantFindings(t, nobody.agent(t, host, "check", "--state-dir", filepath.Join(binaries, "state")), false, map[string]string{
		"IPv4 raw socket":      "^failed.*CAP_NET_RAW",
		"IPv6 datagram socket": "^failed.*ping_group_range",
		"state folder":         "^failed.*--state-dir",
	})
	if _, err := output(nobody.agent(t, host, "trace", "::1")); err == nil || !strings.Contains(err.Error(), "ping_group_range") {
		t.Errorf("tracing without a socket: %v", err)
	}
	host.AllowPingSockets()
	wantFindings(t, nobody.agent(t, host, "check", "--state-dir", os.TempDir()), true, map[string]string{
		"IPv4 raw socket": "^warning", "IPv6 datagram socket": "^ok",
	})
}

func TestCheckNoticesHiddenPaths(t *testing.T) {
	t.Parallel()
	nodes := line(netlab.New(t), 4)
	args := []string{"check", "198.18.4.2", "--state-dir", t.TempDir()}
	wantFindings(t, root.agent(t, nodes[0], args...), true, map[string]string{"paths": "^ok"})
	nodes[1].Filter("forward", "icmp type time-exceeded drop")
	wantFindings(t, root.agent(t, nodes[0], args...), true, map[string]string{"paths": "^warning.*hidden.*firewall"})
}

// The unit in deploy/ gives the agent this much and no more.
func TestOneCapabilityIsEnough(t *testing.T) {
	t.Parallel()
	host := netlab.New(t).Host("host")
	for _, command := range []string{"trace ::1", "ping -c1 127.0.0.1"} {
		privileges := "--reuid=65534 --regid=65534 --clear-groups --no-new-privs --bounding-set=-all,+net_raw --inh-caps=+net_raw --ambient-caps=+net_raw"
		args := append(strings.Fields(privileges), binary(t, "probe-agent"))
		host.Run("setpriv", append(args, strings.Fields(command)...)...)
	}
}
