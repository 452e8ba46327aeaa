package main

import (
	"bufio"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/measure"
)

func TestReplyTTLIsTheHighestAndCountsSilentRouters(t *testing.T) {
	t.Parallel()
	nodes := line(netlab.New(t), 3)
	near, far := nodes[0], nodes[4]
	nodes[2].Silence()
	// The first and last of three replies start with a lower TTL than the second's 64.
	far.Filter("output", "icmp type echo-reply icmp sequence != 2 ip ttl set 30")
	far.Filter("output", "icmpv6 type echo-reply icmpv6 sequence != 2 ip6 hoplimit set 30")
	for _, family := range netlab.Families {
		for _, user := range users {
			ping := measurements[measure.Ping](t, user.agent(t, near, "ping", far.Addr(family).String(), "-c3", "-i1ms", "--format=json"))[0]
			if ping.Received != 3 || ping.ReplyTTL != 61 {
				t.Errorf("%v as %s: got %+v, want a reply TTL of 61", family, user, ping)
			}
		}
	}
}

func TestReplyTTLSurvivesTheSpoolAndTheUpload(t *testing.T) {
	t.Parallel()
	nodes := line(netlab.New(t), 1)
	near, stateDir := nodes[0], t.TempDir()
	ping := measurements[measure.Ping](t, root.agent(t, near, "ping", nodes[2].Addr(netlab.IPv4).String(), "-c1", "--host=near", "--format=json"))[0]
	result := fingerprint(t, ping)
	if !strings.Contains(result, `"reply_ttl":63`) {
		t.Fatalf("got %s, want a reply TTL of 63", result)
	}
	if err := os.WriteFile(filepath.Join(stateDir, "spool"), appendSpoolLine(nil, result), 0o600); err != nil {
		t.Fatal(err)
	}
	server := newService(t, nodes[1])
	server.agent(near, stateDir)
	await(t, "the same ping in the database", func() bool { return server.stored()[result] == 1 })
}

func TestTimeThatTheAgentCannotRunIsNoPartOfAnRTT(t *testing.T) {
	t.Parallel()
	const delay, pause = 250 * time.Millisecond, 2 * time.Second
	lab := netlab.New(t)
	near, far := lab.Host("near"), lab.Host("far")
	lab.Link(near, far, netlab.Delay(delay))
	lab.Route()
	sent := countProbes(t, near)
	cmd := root.agent(t, near, "ping", far.Addr(netlab.IPv4).String(), "-c1", "-w10s", "--format=json")
	out, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	launch(t, cmd)
	await(t, "the request", func() bool { return sent() > 0 })
	_ = cmd.Process.Signal(syscall.SIGSTOP) // on a slow machine it may have ended
	time.Sleep(pause)                       // in which the reply comes
	_ = cmd.Process.Signal(syscall.SIGCONT)

	text, _ := bufio.NewReader(out).ReadBytes('\n')
	result, err := measure.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	if ms, _ := result.(measure.Ping).MinRTT.Millis(); ms < 2*delay.Seconds()*1000 || ms >= pause.Seconds()*1000 {
		t.Errorf("the RTT is %v ms, want about %v", ms, 2*delay)
	}
}

// BenchmarkPingUnderLoad pings across one router, where the network takes only
// microseconds. OTHER_AGENT names another build of probe-agent to take turns with.
func BenchmarkPingUnderLoad(b *testing.B) {
	agents := map[string]string{"this": binary(b, "probe-agent")}
	if other := os.Getenv("OTHER_AGENT"); other != "" {
		agents["other"] = other
	}
	for _, loops := range []int{0, 2 * runtime.NumCPU()} {
		b.Run(fmt.Sprint(loops, " busy loops"), func(b *testing.B) {
			nodes := line(netlab.New(b), 1)
			for range loops {
				launch(b, nodes[0].Command("sh", "-c", "while :; do :; done"))
			}
			least := map[string][]float64{}
			for b.Loop() {
				for name, agent := range agents {
					cmd := nodes[0].Command(agent, "ping", nodes[2].Addr(netlab.IPv4).String(), "-c3", "-i25ms", "--format=json")
					ms, _ := measurements[measure.Ping](b, cmd)[0].MinRTT.Millis()
					least[name] = append(least[name], 1000*ms)
				}
			}
			for name, micros := range least {
				slices.Sort(micros)
				for _, percentile := range []float64{50, 95} {
					rank := int(math.Ceil(percentile / 100 * float64(len(micros))))
					b.ReportMetric(micros[rank-1], fmt.Sprintf("%s-p%v-µs", name, percentile))
				}
			}
		})
	}
}
