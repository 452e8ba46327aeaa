package tracefile

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
)

// routers lists the distinct addresses at each hop.
func routers(trace measure.Trace) string {
	var hops []string
	for _, hop := range trace.Hops {
		var addrs []netip.Addr
		for _, reply := range hop.Replies {
			addrs = append(addrs, reply.Addr)
		}
		hops = append(hops, fmt.Sprint(hop.TTL, slices.Compact(addrs)))
	}
	return strings.Join(hops, " ")
}

// runAll runs the command lines side by side, since they mostly wait, and returns their outputs.
func runAll(t *testing.T, node *netlab.Node, commands []string) []string {
	t.Helper()
	outputs := make([]string, len(commands))
	var group errgroup.Group
	for i, command := range commands {
		testenv.Program(t, strings.Fields(command)[0])
		cmd := node.Command("sh", "-c", command)
		group.Go(func() error {
			var stderr strings.Builder
			cmd.Stderr = &stderr
			out, err := cmd.Output()
			if outputs[i] = string(out); err != nil {
				return fmt.Errorf("%s: %w\n%s", command, err, &stderr)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
	return outputs
}

// chain returns a lab in which the second of three routers is silent.
func chain(t *testing.T) (lab *netlab.Lab, from, to *netlab.Node) {
	t.Helper()
	lab = netlab.New(t)
	from, to = lab.Host("from"), lab.Host("to")
	silent := lab.Router("silent")
	lab.Chain(from, lab.Router("first"), silent, lab.Router("third"), to)
	lab.Route()
	silent.Silence()
	return lab, from, to
}

func TestEveryToolShowsTheSamePath(t *testing.T) {
	t.Parallel()
	tools := []string{
		"traceroute -n -w 2 %s",
		"tracepath -n %s",
		"mtr -n -c 2 -G 2 --report %s",
		"mtr -n -c 2 -G 2 --report-wide -o NBAW %s",
		"mtr -n -c 2 -G 2 --json %s",
		"mtr -n -c 2 -G 2 --csv %s",
		"mtr -n -c 2 -G 2 --xml %s",
		"mtr -n -c 2 -G 2 --raw %s",
		"scamper -O json -c 'trace -w 2 -q 1 -P icmp-paris' -i %s",
		"scamper -O warts -o - -c 'trace -w 2 -q 1 -P icmp-paris' -i %s",
	}
	lab, from, to := chain(t)
	var commands, wants []string
	for _, family := range netlab.Families {
		path := lab.Path(from, to, family)
		for _, tool := range tools {
			commands = append(commands, fmt.Sprintf(tool, to.Addr(family)))
			wants = append(wants, fmt.Sprintf("1 [%s] 2 [] 3 [%s] 4 [%s]", path[0], path[2], path[3]))
		}
	}
	for i, output := range runAll(t, from, commands) {
		got := readPaths(t, Options{Source: "web-1", Strict: true}, output, "-")
		if got.err != nil || len(got.measurements) != 1 {
			t.Fatalf("%s: %s\n%s", commands[i], got.messages(), output)
		}
		trace := got.measurements[0].(measure.Trace)
		knowsTarget := !strings.Contains(commands[i], "--report") && !strings.Contains(commands[i], "--raw")
		if routers(trace) != wants[i] || trace.Reached != knowsTarget {
			t.Errorf("%s: got %s\nwant %s\nfrom %s", commands[i], got.brief(), wants[i], output)
		}
	}
}

func TestWartsFromScamperEqualsItsJSON(t *testing.T) {
	t.Parallel()
	lab, from, to := chain(t)
	v4, v6, gateway := to.Addr(netlab.IPv4), to.Addr(netlab.IPv6), lab.Path(from, to, netlab.IPv4)[0]
	measurements := []string{
		fmt.Sprint("trace -w 1 -q 1 ", v4),
		fmt.Sprint("trace -w 1 -q 1 -P tcp ", v6),
		fmt.Sprint("trace -w 1 -q 1 -r ", gateway, " -P icmp ", v4),
		fmt.Sprint("ping -c 2 -B c0ffee ", v4),
		fmt.Sprint("ping -c 2 -R ", v4),
		fmt.Sprint("ping -c 2 -T tsandaddr ", v4),
		fmt.Sprint("ping -c 2 -r ", gateway, " ", v4),
		fmt.Sprint("ping -c 2 -P udp ", v6),
		fmt.Sprint("ping -c 1 -m 1 ", v6),
		fmt.Sprint("tracelb -w 1 -W 15 -q 1 ", v4),
	}
	commands := make([]string, len(measurements))
	for i, measurement := range measurements {
		commands[i] = "scamper -O warts -o - -I '" + measurement + "'"
	}
	for i, warts := range runAll(t, from, commands) {
		path := filepath.Join(t.TempDir(), "out.warts")
		if err := os.WriteFile(path, []byte(warts), 0o600); err != nil {
			t.Fatal(err)
		}
		t.Run(measurements[i], func(t *testing.T) { checkTwins(t, path) })
	}
}

// checkTwins compares a warts file with scamper's own translation of it to JSON.
func checkTwins(t *testing.T, path string) {
	t.Helper()
	translated, err := exec.CommandContext(t.Context(), testenv.Program(t, "sc_warts2json"), path).Output()
	if err != nil {
		t.Fatal(err)
	}
	in := Options{Source: "web-1", Strict: true}
	warts, twin := readPaths(t, in, "", path), readPaths(t, in, string(translated), "-")
	if warts.err != nil || twin.err != nil {
		t.Fatalf("warts: %v\nJSON: %v", warts.err, twin.err)
	}
	if warts.json(t) != twin.json(t) {
		t.Errorf("warts gives\n%.2000s\nJSON gives\n%.2000s", warts.json(t), twin.json(t))
	}
}
