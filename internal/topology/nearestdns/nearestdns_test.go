package nearestdns_test

import (
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/internal/testkit/treetest"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/nearestdns"
)

// serve answers on loopback, and returns a way to ask with the real dig.
func serve(t *testing.T, tree *topology.Tree) (r *nearestdns.Responder, dig func(args string) string) {
	t.Helper()
	program := testenv.Program(t, "dig")
	streams, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	packets, err := new(net.ListenConfig).ListenPacket(t.Context(), "udp", streams.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	r = &nearestdns.Responder{Zone: "near.test.", TTL: time.Minute, Tree: func() *topology.Tree { return tree }}
	go func() { _ = r.Serve(t.Context(), packets, streams) }() // dig would tell of a failure
	return r, func(args string) string {
		port := strconv.Itoa(streams.Addr().(*net.TCPAddr).Port)
		out, err := exec.CommandContext(t.Context(), program, append([]string{"@127.0.0.1", "-p", port}, strings.Fields(args)...)...).Output()
		if err != nil {
			t.Fatalf("dig %s: %v\n%s", args, err, out)
		}
		return string(out)
	}
}

func sorted(lines string) string {
	return strings.Join(slices.Sorted(slices.Values(strings.Fields(lines))), " ")
}

func TestDigGetsTheNearestHostsThatAreNotSilent(t *testing.T) {
	f := treetest.Even([]string{"site", "rack"}, 2, 2, 2)
	for _, host := range []string{"h1-1-1", "h1-1-2", "h2-1-1", "h2-2-1"} {
		f.Labels[host]["role"] = "db"
	}
	_, dig := serve(t, f.Tree(t).WithSilent([]string{"h2-2-1"}))
	for args, want := range map[string]string{
		"+subnet=10.0.1.0/24":       "10.0.0.11 10.0.0.12",
		"+subnet=10.0.3.12/32 +tcp": "10.0.2.11",
		"+noedns":                   "10.0.0.11 10.0.0.12 10.0.2.11", // loopback has no place
	} {
		if got := sorted(dig("+short dB.Role.near.test " + args)); got != want {
			t.Errorf("%s: got %s, want %s", args, got, want)
		}
	}
	for args, want := range map[string]string{
		"db.role.near.test +subnet=10.0.1.0/24": "CLIENT-SUBNET: 10.0.1.0/24/24", "db.role.near.test AAAA": "NOERROR", "role.near.test": "NOERROR",
		"near.test SOA": "ANSWER: 1", "web.role.near.test": "NXDOMAIN", "a.db.role.near.test": "NXDOMAIN", "other.test": "REFUSED",
	} {
		if got := dig(args); !strings.Contains(got, want) {
			t.Errorf("%s: no %s in\n%s", args, want, got)
		}
	}
}

func TestEveryValueHasANameOfItsOwn(t *testing.T) {
	r, dig := serve(t, treetest.Awkward().Tree(t))
	names := r.Names("rack")
	for i, value := range treetest.AwkwardNames {
		if got, want := sorted(dig("+short "+names[value])), fmt.Sprintf("10.0.%d.11 10.0.%[1]d.12", i); got != want {
			t.Errorf("%q is %s, which gives %s; want %s", value, names[value], got, want)
		}
	}
}
