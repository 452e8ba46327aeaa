package netlab_test

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
)

func TestTracerouteSeesThePathThatTheLabReports(t *testing.T) {
	lab := netlab.New(t)
	a, b := lab.Host("a"), lab.Host("b")
	near, middle, far := lab.Router("near"), lab.Router("middle"), lab.Router("far")
	lab.Link(a, near, netlab.Private())
	lab.Chain(near, lab.Router("detour-1"), lab.Router("detour-2"), far)
	near.Masquerade(lab.Link(near, middle, netlab.Delay(time.Millisecond)))
	lab.Chain(middle, far, b)
	lab.Route()
	middle.Silence()

	for _, family := range netlab.Families {
		var want, got []string
		for _, addr := range lab.Path(a, b, family) {
			want = append(want, addr.String())
		}
		want[1] = "*"
		out := a.Run("traceroute", "-nI", "-q1", "-w5,0,100", b.Addr(family).String())
		for _, line := range strings.Split(strings.TrimSpace(out), "\n")[1:] {
			got = append(got, strings.Fields(line)[1])
		}
		if len(want) != 4 || !slices.Equal(got, want) {
			t.Errorf("%v: traceroute saw %v, want %v", family, got, want)
		}
	}
}

func TestDelayHoldsPacketsBothWays(t *testing.T) {
	lab := netlab.New(t)
	a, b := lab.Host("a"), lab.Host("b")
	lab.Link(a, b, netlab.Delay(10*time.Millisecond))
	lab.Route()

	var listener net.Listener
	err := b.Do(func() (err error) {
		listener, err = new(net.ListenConfig).Listen(t.Context(), "tcp", ":80")
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	start := time.Now()
	conn, err := a.DialContext(t.Context(), "tcp", netip.AddrPortFrom(b.Addr(netlab.IPv6), 80).String())
	if err != nil {
		t.Fatal(err)
	}
	if took := time.Since(start); took < 20*time.Millisecond {
		t.Errorf("a handshake took %v, want 20ms or more", took)
	}
	if err := errors.Join(conn.Close(), listener.Close()); err != nil {
		t.Error(err)
	}
}

func TestNoRouteLeadsOut(t *testing.T) {
	lab := netlab.New(t)
	router := lab.Router("router")
	lab.Link(lab.Host("host"), router)
	lab.Route()
	if routes := router.Run("ip", "route"); strings.Count(routes, "\n") != 1 || strings.Contains(routes, "default") {
		t.Fatalf("the router's routes are\n%s", routes)
	}
	if _, err := router.DialContext(t.Context(), "udp", "198.18.99.1:9"); !errors.Is(err, syscall.ENETUNREACH) {
		t.Errorf("dialling an unused subnet: %v, want %v", err, syscall.ENETUNREACH)
	}
}

func TestCommandIsTheProgramItself(t *testing.T) {
	cmd := netlab.New(t).Host("host").CommandAsNobody("sh", "-c", "echo $$ $(id -u)")
	out, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	if want := strconv.Itoa(cmd.Process.Pid) + " 65534\n"; string(out) != want {
		t.Errorf("process and user are %q, want %q", out, want)
	}
}
