package fabric_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/clustering/internal/evidence"
	"github.com/tracecluster/tracecluster/clustering/internal/evidence/evidencetest"
	"github.com/tracecluster/tracecluster/clustering/internal/fabric"
	"github.com/tracecluster/tracecluster/measure"
)

// length returns a ping whose replies passed so many routers.
func length(from, to string, routers int, ms float64) measure.Ping {
	p := evidencetest.Ping(from, to, ms)
	p.ReplyTTL = 64 - routers
	return p
}

// everyPair has hosts ping each other. Their ids are paths, such as "a12" for the third host
// of the second rack of pod a, and lengths has the routers between those that part at each letter.
func everyPair(hosts string, lengths ...int) (pings []measure.Measurement) {
	ids := strings.Fields(hosts)
	for i, a := range ids {
		for _, b := range ids[:i] {
			level := 0
			for a[level] == b[level] {
				level++
			}
			pings = append(pings, length(a, b, lengths[level], 0.1), length(b, a, lengths[level], 0.1))
		}
	}
	return pings
}

// fabricsOf writes the fabrics as nested lists, without the levels that divide nothing.
func fabricsOf(t *testing.T, measurements ...measure.Measurement) string {
	t.Helper()
	f := evidencetest.Fleet(t, measurements...)
	var fabrics []string
	for _, b := range fabric.Fabrics(fabric.Find(f)) {
		fabrics = append(fabrics, format(f, b.Group))
	}
	slices.Sort(fabrics)
	return strings.Join(fabrics, " ")
}

func format(f *evidence.Fleet, g *fabric.Group) string {
	var members []string
	for _, child := range g.Children {
		members = append(members, format(f, child))
	}
	if len(members) == 1 {
		return members[0]
	}
	if len(members) == 0 {
		for _, h := range g.Hosts {
			members = append(members, f.Hosts[h].ID)
		}
	}
	slices.Sort(members)
	return "(" + strings.Join(members, " ") + ")"
}

func want(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestLengthsAloneGiveTheLevels(t *testing.T) {
	const hosts = "a11 a12 a21 b11 b12"
	want(t, fabricsOf(t, everyPair(hosts, 5, 3, 0)...), "(((a11 a12) (a21)) (b11 b12))")
	want(t, fabricsOf(t, everyPair(hosts, 5, 3, 1)...), "(((a11 a12) (a21)) (b11 b12))")
	// Subnets on one switch are racks, but hosts with a router of their own are not.
	want(t, fabricsOf(t, everyPair("a1 a2 b1", 1, 0)...), "((a1 a2) (b1))")
	want(t, fabricsOf(t, everyPair("a b c", 2)...), "")
}

func TestTwoSitesWithinAMillisecondStayApart(t *testing.T) {
	want(t, fabricsOf(t, everyPair("a11 a12 a21 b11 b21", 9, 3, 0)...), "(((a11 a12) (a21)) ((b11) (b21)))")
}

func TestBothKindsOfLinkGiveTheSameTree(t *testing.T) {
	for _, numbered := range []bool{false, true} {
		// Three pods of two racks of one host, of which only two pairs have been measured.
		measurements := []measure.Measurement{length("a1", "a2", 3, 0.1), length("a1", "b1", 5, 0.1)}
		for i, host := range strings.Fields("a1 a2 b1 b2 c1 c2") {
			for flow := range 4 {
				pod, equal := i/2, flow%2+1
				aggregation, spine := fmt.Sprintf("10.1.%d.%d", pod, equal), fmt.Sprint("10.2.0.", equal)
				if numbered {
					aggregation, spine = fmt.Sprintf("10.1.%d.%d", 10+i, equal), fmt.Sprintf("10.2.%d.%d", pod, equal)
				}
				hops := fmt.Sprintf("10.0.%d.1=0.4 %s=0.7 %s=0.2 10.3.0.1=0.5 192.0.2.1=3 203.0.113.%d=20", i, aggregation, spine, flow+1)
				measurements = append(measurements, evidencetest.Trace(host, hops))
			}
		}
		want(t, fabricsOf(t, measurements...), "(((a1) (a2)) ((b1) (b2)) ((c1) (c2)))")
	}
}

func TestOneGatewayAddressInEveryRackJoinsNone(t *testing.T) {
	measurements := everyPair("a1 a2 b1 b2", 3, 0)
	for host := range strings.FieldsSeq("a1 a2 b1 b2") {
		measurements = append(measurements, evidencetest.Trace(host, "10.0.0.1=0.3 10.1.0.1=0.3 203.0.113.9=20"))
	}
	want(t, fabricsOf(t, measurements...), "((a1 a2) (b1 b2))")
}

func TestSitesThatUseTheSameAddressesStayApart(t *testing.T) {
	measurements := slices.Concat(everyPair("a11 a12 a21 a22", 0, 3, 0), everyPair("b11 b12 b21 b22", 0, 3, 0))
	for rest := range strings.FieldsSeq("11 12 21 22") {
		hops := fmt.Sprintf("10.0.%c.1=0.3 10.1.0.1=0.3 203.0.113.9=20", rest[0])
		measurements = append(measurements, evidencetest.Trace("a"+rest, hops), evidencetest.Trace("b"+rest, hops), length("a"+rest, "b11", 9, 8))
	}
	want(t, fabricsOf(t, measurements...), "((a11 a12) (a21 a22)) ((b11 b12) (b21 b22))")
}

func TestOneFalsePairJoinsNoGroups(t *testing.T) {
	sites := slices.Concat(everyPair("a11 a12 a21", 0, 3, 0), everyPair("b11 b12 b21", 0, 3, 0))
	sites = append(sites, length("a11", "b11", 9, 0.2), length("a12", "b12", 9, 8), length("a21", "b21", 9, 8))
	want(t, fabricsOf(t, append(sites, length("a11", "b21", 9, 8))...), "((a11 a12) (a21)) ((b11 b12) (b21))")
	// Fewer pairs do not outvote it, and then the building is no fabric unless most RTTs in it are short.
	want(t, fabricsOf(t, sites...), "(((a11 a12) (a21)) ((b11 b12) (b21)))")
}

func TestAHostBehindATunnelJoinsNoRacks(t *testing.T) {
	measurements := everyPair("a1 a2 b1 b2 c1 c2", 3, 0)
	for target := range strings.FieldsSeq("b1 c1 a1") {
		measurements = append(measurements, length("a3", target, 0, 0.1))
	}
	measurements = append(measurements, length("a2", "a3", 0, 0.1), length("a1", "c2", 3, 0.1))
	// One that has probed only its own rack is believed.
	measurements = append(measurements, length("b3", "b1", 0, 0.1), length("b3", "b2", 0, 0.1))
	want(t, fabricsOf(t, measurements...), "((a1 a2 a3) (b1 b2 b3) (c1 c2))")
}

func TestWhatIsNotToldApartStaysTogether(t *testing.T) {
	// x and y have each been measured against one of the four other parts, and see no router.
	measurements := append(everyPair("a1 a2 b1 b2 c1 c2", 3, 0), length("x", "a1", 3, 0.1), length("y", "b1", 3, 0.1))
	measurements = append(measurements, length("x", "c1", 3, 0.1))
	want(t, fabricsOf(t, measurements...), "((a1 a2) (b1 b2) (c1 c2) (x y))")
	want(t, fabricsOf(t, append(measurements, length("x", "b2", 3, 0.1))...), "((a1 a2) (b1 b2) (c1 c2) (x) (y))")
}

func TestDelayDecidesWhereItExceedsItsNoise(t *testing.T) {
	// Six routers in a row, with two hosts on each. No levels explain those lengths.
	row := func(firstMS, hopMS float64) (traces []measure.Measurement) {
		for a := range 12 {
			for b := range a / 2 * 2 {
				hops, ms := "", firstMS
				for router := a / 2; router >= b/2; router-- {
					hops, ms = hops+fmt.Sprintf("10.0.%d.1=%v ", router, ms), ms+hopMS
				}
				trace := evidencetest.Trace(fmt.Sprint("h", a), fmt.Sprintf("%s10.1.0.%d=%v", hops, b, ms))
				trace.SourceAddr, trace.TargetName = netip.AddrFrom4([4]byte{10, 1, 0, byte(a)}), fmt.Sprint("h", b)
				traces = append(traces, trace, evidencetest.Trace(fmt.Sprint("h", b), fmt.Sprintf("10.0.%d.1=%v 10.2.0.1=50", b/2, firstMS)))
			}
		}
		return traces
	}
	want(t, fabricsOf(t, row(0.01, 0.1)...), "")
	if got := fabricsOf(t, row(0.1, 0.001)...); !strings.Contains(got, "(h4 h5)") {
		t.Errorf("where delay is noise, got %s", got)
	}
}

func TestAFewNearHostsOnTheInternetAreNoFabric(t *testing.T) {
	for others, isFabric := range map[int]bool{6: true, 7: false} {
		measurements := everyPair("a b c", 5)
		for i := range others {
			measurements = append(measurements, evidencetest.Ping(fmt.Sprint("far", i), "a", 30))
		}
		if got := fabricsOf(t, measurements...); (got != "") != isFabric {
			t.Errorf("beside %d far hosts, got %q", others, got)
		}
	}
}

func TestAGatewayInItsHostsSubnetNeedsNoNextHop(t *testing.T) {
	for last, want := range map[string]string{"10.0.1.3": "((a1 a2) (b1))", "10.0.1.2": "((a1) (a2) (b1))"} {
		// a1 and a2 have left by different uplinks. With one address, they are containers.
		measurements := []measure.Measurement{length("a1", "b1", 3, 0.1), length("a2", "b1", 3, 0.1)}
		for host, path := range map[string]string{"a1": "10.0.1.2 10.0.1.1 10.1.0.1", "a2": last + " 10.0.1.1 10.1.0.2", "b1": "10.0.2.2 10.0.2.1 10.1.0.3"} {
			addrs := strings.Fields(path)
			trace := evidencetest.Trace(host, addrs[1]+"=0.3 "+addrs[2]+"=0.3 203.0.113.9=20")
			trace.SourceAddr = netip.MustParseAddr(addrs[0])
			measurements = append(measurements, trace)
		}
		if got := fabricsOf(t, measurements...); got != want {
			t.Errorf("with a2 at %s, got %s, want %s", last, got, want)
		}
	}
}
