package main

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
)

// These tests run the real binaries, and only inside labs.

var (
	building sync.Mutex
	binaries string // a folder that outlasts each test
)

func TestMain(m *testing.M) {
	var err error
	if binaries, err = os.MkdirTemp("", "probe-agent"); err == nil {
		if err = os.Chmod(binaries, 0o755); err == nil {
			m.Run()
		}
		err = errors.Join(err, os.RemoveAll(binaries))
	}
	if err != nil {
		panic(err)
	}
}

// binary builds a command once for all tests.
func binary(tb testing.TB, name string) string {
	tb.Helper()
	building.Lock()
	defer building.Unlock()
	path := filepath.Join(binaries, name)
	if _, err := os.Stat(path); err != nil {
		if err := os.Rename(testenv.Build(tb, name), path); err != nil {
			tb.Fatal(err)
		}
	}
	return path
}

// A user runs programs on a host: root with raw sockets, and nobody with
// datagram sockets, if any.
type user string

const root, nobody user = "root", "nobody"

var users = []user{root, nobody}

func (u user) agent(tb testing.TB, host *netlab.Node, args ...string) *exec.Cmd {
	tb.Helper()
	if u == nobody {
		return host.CommandAsNobody(binary(tb, "probe-agent"), args...)
	}
	return host.Command(binary(tb, "probe-agent"), args...)
}

// output returns what cmd prints. If it fails, the error holds its complaints.
func output(cmd *exec.Cmd) (string, error) {
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%w: %s", err, &complaints)
	}
	return string(out), err
}

// measurements runs cmd, which must print measurements of one type as JSON lines.
func measurements[M measure.Measurement](tb testing.TB, cmd *exec.Cmd) []M {
	tb.Helper()
	out, err := output(cmd)
	if err != nil {
		tb.Fatal(err)
	}
	var all []M
	for line := range strings.Lines(out) {
		m, err := measure.Parse([]byte(line))
		if err != nil {
			tb.Fatalf("%v in %s", err, line)
		}
		all = append(all, m.(M))
	}
	return all
}

// route returns the first address at each hop, which is zero at a silent one.
func route(trace measure.Trace) []netip.Addr {
	addrs := make([]netip.Addr, len(trace.Hops))
	for i, hop := range trace.Hops {
		if len(hop.Replies) > 0 {
			addrs[i] = hop.Replies[0].Addr
		}
	}
	return addrs
}

// countProbes returns a function that says how many echo requests host has sent.
func countProbes(tb testing.TB, host *netlab.Node) func() int {
	tb.Helper()
	host.Filter("postrouting", "icmp type echo-request counter")
	host.Filter("postrouting", "icmpv6 type echo-request counter")
	return func() (total int) {
		for _, match := range regexp.MustCompile(`packets (\d+)`).FindAllStringSubmatch(host.Run("nft", "list", "ruleset"), -1) {
			n, _ := strconv.Atoi(match[1])
			total += n
		}
		return total
	}
}

// line links two hosts through a number of routers, and returns all the nodes.
func line(lab *netlab.Lab, routers int) []*netlab.Node {
	nodes := []*netlab.Node{lab.Host("near")}
	for i := range routers {
		nodes = append(nodes, lab.Router(fmt.Sprint("router-", i+1)))
	}
	nodes = append(nodes, lab.Host("far"))
	lab.Chain(nodes...)
	lab.Route()
	nodes[0].AllowPingSockets()
	return nodes
}
