package probe_test

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"iter"
	"math"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/probe"
	"github.com/tracecluster/tracecluster/traceroute"
)

// A host's prober runs in a process of its own, since a ping opens its sockets
// on whichever thread it finds itself. That process is this binary again.
const (
	hostVariable   = "PROBE_TEST_HOST"
	nobodyVariable = "PROBE_TEST_AS_NOBODY"
)

func TestMain(m *testing.M) {
	host := os.Getenv(hostVariable)
	if host == "" {
		flag.Parse()
		skipExampleWithoutSockets()
		m.Run()
		return
	}
	if err := serveRounds(host); err != nil {
		fmt.Fprintf(os.Stderr, "%v (permission: %v)", err, errors.Is(err, os.ErrPermission))
		os.Exit(1)
	}
}

// skipExampleWithoutSockets does for ExampleProber what a test does for itself.
func skipExampleWithoutSockets() {
	prober, err := probe.NewProber(probe.Options{})
	if err == nil {
		_ = prober.Close() // it has sent nothing
		return
	}
	fmt.Println("skipping ExampleProber:", err)
	skip := flag.Lookup("test.skip").Value
	_ = skip.Set(strings.TrimSuffix("^ExampleProber$|"+skip.String(), "|")) // it takes any text
}

// serveRounds reads rounds from standard input, and writes the answers to each.
func serveRounds(host string) error {
	if os.Getenv(nobodyVariable) != "" {
		const nobody = 65534
		if err := errors.Join(syscall.Setgroups(nil), syscall.Setgid(nobody), syscall.Setuid(nobody)); err != nil {
			return err
		}
	}
	prober, err := probe.NewProber(probe.Options{Host: host, Rate: 1000})
	if err != nil {
		return err
	}
	for in := json.NewDecoder(os.Stdin); in.More(); {
		var round []measure.Probe
		var answers []measure.Measurement
		if err := in.Decode(&round); err != nil {
			return err
		}
		err := prober.Run(context.Background(), slices.Values(round), func(m measure.Measurement) error {
			answers = append(answers, m)
			return nil
		})
		if err := errors.Join(err, json.NewEncoder(os.Stdout).Encode(answers)); err != nil {
			return err
		}
	}
	return prober.Close()
}

func proberCommand(t *testing.T, host *netlab.Node, variables ...string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	cmd := host.Command(self)
	cmd.Env = slices.Concat(os.Environ(), variables, []string{hostVariable + "=" + host.Name})
	return cmd
}

// proberOn starts a prober inside host, and returns a way to hand it rounds.
func proberOn(t *testing.T, host *netlab.Node, variables ...string) clustering.Prober {
	t.Helper()
	cmd := proberCommand(t, host, variables...)
	cmd.Stderr = os.Stderr
	rounds, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // it is killed as the test ends
	answers := json.NewDecoder(out)
	return func(_ context.Context, round iter.Seq[measure.Probe], keep func(measure.Measurement) error) error {
		var texts []json.RawMessage
		if err := errors.Join(json.NewEncoder(rounds).Encode(slices.Collect(round)), answers.Decode(&texts)); err != nil {
			return err
		}
		for _, text := range texts {
			m, err := measure.Parse(text)
			if err != nil {
				return err
			}
			if m.From().Source != host.Name {
				return fmt.Errorf("%s gave %s", host.Name, text)
			}
			if err := keep(m); err != nil {
				return err
			}
		}
		return nil
	}
}

// twoSites returns three hosts in each of two sites that are 40 ms apart.
func twoSites(t *testing.T) ([]*netlab.Node, *clustering.Evidence) {
	t.Helper()
	lab, evidence := netlab.New(t), clustering.NewEvidence()
	core := lab.Router("core")
	var hosts []*netlab.Node
	for _, site := range []string{"east", "west"} {
		gateway := lab.Router(site)
		lab.Link(gateway, core, netlab.Delay(10*time.Millisecond))
		for i := range 3 {
			host := lab.Host(fmt.Sprint(site, "-", i))
			lab.Link(host, gateway)
			hosts = append(hosts, host)
			if err := evidence.AddHost(clustering.Host{ID: host.Name, Addr: host.Addr(netlab.IPv4), Live: true}); err != nil {
				t.Fatal(err)
			}
		}
	}
	lab.Route()
	return hosts, evidence
}

func TestTheProbersOfSeveralHostsFindTheirSites(t *testing.T) {
	t.Parallel()
	hosts, evidence := twoSites(t)
	hosts[0].AllowPingSockets()
	probers := []clustering.Prober{proberOn(t, hosts[0], nobodyVariable+"=true")}
	for _, host := range hosts[1:] {
		probers = append(probers, proberOn(t, host))
	}
	asked, answered := 0, 0
	all := func(ctx context.Context, round iter.Seq[measure.Probe], keep func(measure.Measurement) error) error {
		probes := slices.Collect(round)
		asked += len(probes)
		for _, prober := range probers {
			if err := prober(ctx, slices.Values(probes), func(m measure.Measurement) error { answered++; return keep(m) }); err != nil {
				return err
			}
		}
		return nil
	}
	result, err := clustering.Run(t.Context(), evidence, clustering.Options{Clusters: 2}, all)
	if err != nil {
		t.Fatal(err)
	}
	var sites []string
	for _, leaf := range result.Leaves() {
		sites = append(sites, strings.Join(leaf.Hosts, " "))
	}
	slices.Sort(sites)
	if want := []string{"east-0 east-1 east-2", "west-0 west-1 west-2"}; !slices.Equal(sites, want) || answered != asked {
		t.Errorf("got %q from %d answers to %d probes, want %q", sites, answered, asked, want)
	}
}

func TestOneProberLeavesOtherHostsProbesAndTheClusteringCarriesOn(t *testing.T) {
	t.Parallel()
	hosts, evidence := twoSites(t)
	result, err := clustering.Run(t.Context(), evidence, clustering.Options{}, proberOn(t, hosts[0]))
	if err != nil {
		t.Fatal(err)
	}
	estimate, err := result.RTT("east-0", "west-0")
	if ms, _ := estimate.RTT.Millis(); err != nil || ms < 40 {
		t.Errorf("got %+v (%v), want at least the 40 ms between the sites", estimate, err)
	}
}

func TestWithoutPrivilegesTheErrorGivesTheRemedies(t *testing.T) {
	t.Parallel()
	out, err := proberCommand(t, netlab.New(t).Host("host"), nobodyVariable+"=true").CombinedOutput()
	if want := regexp.MustCompile(`^no permission.*CAP_NET_RAW.*ping_group_range.*"\) \(permission: true\)`); err == nil || !want.Match(out) {
		t.Errorf("got %q (%v)", out, err)
	}
}

var _ clustering.Prober = new(probe.Prober).Run

var localhost = netip.MustParseAddr("127.0.0.1")

// onLoopback returns a prober that may probe nothing but 127.0.0.1.
func onLoopback(t *testing.T, options probe.Options) *probe.Prober {
	t.Helper()
	options.Allow = []netip.Prefix{netip.PrefixFrom(localhost, 32)}
	prober, err := probe.NewProber(options)
	if err != nil {
		testenv.Unavailable(t, err.Error())
	}
	t.Cleanup(func() { _ = prober.Close() })
	return prober
}

func TestARoundKeepsToTheRateAndTheAllowedTargets(t *testing.T) {
	const rate, packets = 40, 10 + 3 + 1
	round := []measure.Probe{
		{Kind: measure.ProbeLandmark, Target: localhost}, {Kind: measure.ProbePing, Target: localhost}, {Kind: measure.ProbeTrace, Target: localhost},
		{Kind: measure.ProbePing, Target: localhost.Next()}, {Kind: measure.ProbeTrace, Target: localhost.Next()}, {Kind: "sonar\n", Target: localhost},
	}
	for i := range round {
		round[i].Source = "a"
	}
	var got []string
	prober, start := onLoopback(t, probe.Options{Host: "a", Rate: rate}), time.Now()
	err := prober.Run(t.Context(), slices.Values(round), func(m measure.Measurement) error {
		switch m := m.(type) {
		case measure.Ping:
			got = append(got, fmt.Sprintf("%d of %d %s", m.Received, m.Sent, m.Error))
		case measure.Trace:
			got = append(got, string(m.Stop))
		}
		return m.Validate()
	})
	want := []string{
		"0 of 0 refused: 127.0.0.2 is not within --allow", `0 of 0 this agent knows no probe of kind "sonar\n"; upgrade it`,
		"10 of 10 ", "3 of 3 ", "reached", "refused",
	}
	if slices.Sort(got); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q (%v), want %q", got, err, want)
	}
	if took := time.Since(start); packets-1 > rate*took.Seconds() {
		t.Errorf("%d packets in %v, at a rate of %d", packets, took, rate)
	}
}

func TestARoundEndsAtTheFirstAnswerThatCannotBeKept(t *testing.T) {
	round := slices.Repeat([]measure.Probe{{Kind: measure.ProbeTrace, Source: "a", Target: localhost}}, 10_000)
	full, calls := errors.New("the disk is full"), 0
	err := onLoopback(t, probe.Options{Host: "a"}).Run(t.Context(), slices.Values(round), func(measure.Measurement) error { calls++; return full })
	if !errors.Is(err, full) || calls != 1 {
		t.Errorf("got %v after %d calls", err, calls)
	}
}

func TestBadOptionsAreErrors(t *testing.T) {
	for want, options := range map[string]probe.Options{
		"--host": {Host: " "}, "--network": {Network: "\n"}, "is -1": {Rate: -1}, "is NaN": {Rate: math.NaN()}, "is +Inf": {Rate: math.Inf(1)},
		"not valid": {Deny: []netip.Prefix{{}}}, "hop limit": {Trace: traceroute.Options{MaxTTL: -1}},
	} {
		if _, err := probe.NewProber(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want an error with %q", options, err, want)
		}
	}
}

func TestMisuseOfAProberIsAnError(t *testing.T) {
	one := measure.Probe{Kind: measure.ProbePing, Source: "a", Target: localhost}
	round, keep := slices.Values([]measure.Probe{one}), func(measure.Measurement) error { return nil }
	open, closed, zero := onLoopback(t, probe.Options{Host: "a"}), onLoopback(t, probe.Options{Host: "a"}), new(probe.Prober)
	if err := errors.Join(closed.Close(), closed.Close(), zero.Close()); err != nil {
		t.Fatal(err)
	}
	var noContext context.Context
	_, zeroAnswer := zero.Answer(t.Context(), one)
	_, zeroAliases := zero.Aliases(t.Context())
	_, zeroProbe := open.Answer(t.Context(), measure.Probe{})
	_, answerWithoutContext := open.Answer(noContext, one)
	_, noEchoes := probe.Pinger{}.Ping(t.Context(), localhost, -1)
	_, noTarget := probe.Pinger{}.Ping(t.Context(), netip.Addr{}, 1)
	for i, err := range []error{
		zero.Run(t.Context(), round, keep), closed.Run(t.Context(), round, keep), onLoopback(t, probe.Options{}).Run(t.Context(), round, keep),
		open.Run(t.Context(), nil, keep), open.Run(t.Context(), round, nil), open.Run(noContext, round, keep),
		zeroAnswer, zeroAliases, zeroProbe, answerWithoutContext, noEchoes, noTarget,
	} {
		if err == nil {
			t.Errorf("misuse %d gave no error", i)
		}
	}
}
