package traceroute_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/traceroute"
)

func ExampleTracer() {
	tracer, err := traceroute.New(traceroute.Options{})
	if err != nil {
		log.Fatal(err)
	}
	trace, err := tracer.Trace(context.Background(), netip.IPv6Loopback())
	if err := errors.Join(err, tracer.Close()); err != nil {
		log.Fatal(err)
	}
	for _, hop := range trace.Hops {
		fmt.Println(hop.TTL, hop.Replies)
	}
}

// tracerOn returns a tracer whose sockets are inside host. The caller closes it.
func tracerOn(t *testing.T, host *netlab.Node, options traceroute.Options) (tracer *traceroute.Tracer) {
	t.Helper()
	err := host.Do(func() (err error) {
		tracer, err = traceroute.New(options)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return tracer
}

func TestTraceEndsWithItsContextOrItsTracer(t *testing.T) {
	host := netlab.New(t).Host("host")
	pacing := make(chan struct{})
	tracer := tracerOn(t, host, traceroute.Options{Pace: func(ctx context.Context) error {
		close(pacing)
		<-ctx.Done()
		return ctx.Err()
	}})
	ended := make(chan error)
	trace := func(ctx context.Context) {
		_, err := tracer.Trace(ctx, netip.IPv6Loopback())
		ended <- err
	}

	ctx, cancel := context.WithCancel(t.Context())
	go trace(ctx)
	go trace(t.Context())
	<-pacing
	cancel()
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Errorf("after cancelling: %v", err)
	}
	if err := tracer.Close(); err != nil {
		t.Fatal(err)
	}
	go trace(t.Context())
	for range 2 {
		if err := <-ended; !errors.Is(err, net.ErrClosed) {
			t.Errorf("after closing: %v", err)
		}
	}
}

func TestAliasesOfRealRouters(t *testing.T) {
	// Each of three routers is entered from the left on the way to one target,
	// and from the right on the way to another.
	lab := netlab.New(t)
	host, left, right := lab.Host("host"), lab.Router("left"), lab.Router("right")
	lab.Link(host, left)
	lab.Link(host, right)
	var targets []netip.Addr
	entries := map[string][]netip.Addr{}
	routers := map[string]*netlab.Node{}
	for _, name := range []string{"one source", "one counter", "plain"} {
		router := lab.Router(name)
		routers[name] = router
		for _, side := range []*netlab.Node{left, right} {
			target := lab.Host("target")
			entries[name] = append(entries[name], lab.Link(side, router).Addr(router, netlab.IPv4))
			lab.Link(target, router)
			targets = append(targets, target.Addr(netlab.IPv4))
		}
	}
	lab.Route()
	for i := 1; i < len(targets); i += 2 {
		host.Run("ip", "route", "add", targets[i].String(), "via", right.Addr(netlab.IPv4).String())
	}
	routers["one source"].Filter("postrouting", "icmp type destination-unreachable ip saddr set "+entries["one source"][0].String())
	var ids []string // a map, since numgen alone counts in the machine's byte order
	for i := range 100 {
		ids = append(ids, fmt.Sprintf("%d : %d", i, 7000+i))
	}
	routers["one counter"].Filter("postrouting", "icmp type echo-reply ip id set numgen inc mod 100 map { "+strings.Join(ids, ", ")+" }")

	tracer := tracerOn(t, host, traceroute.Options{})
	for _, target := range targets {
		if _, err := tracer.Trace(t.Context(), target); err != nil {
			t.Fatal(err)
		}
	}
	aliases := func(may func(netip.Addr) bool) (found []measure.Alias) {
		err := host.Do(func() (err error) {
			found, err = tracer.Aliases(t.Context(), may)
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
		return found
	}
	want := []measure.Alias{
		{Addrs: entries["one source"], Method: measure.AliasBySource},
		{Addrs: entries["one counter"], Method: measure.AliasByIPID},
	}
	same := func(a, b measure.Alias) bool { return a.Method == b.Method && slices.Equal(a.Addrs, b.Addrs) }
	if found := aliases(nil); !slices.EqualFunc(found, want, same) {
		t.Errorf("found %v, want %v", found, want)
	}
	if found := aliases(func(addr netip.Addr) bool { return addr != entries["one source"][1] }); !slices.EqualFunc(found, want[1:], same) {
		t.Errorf("with one address forbidden, found %v, want %v", found, want[1:])
	}
	if err := tracer.Close(); err != nil {
		t.Error(err)
	}
}

func TestATracerThatNewDidNotMakeGivesErrors(t *testing.T) {
	var tracer traceroute.Tracer
	trace, traceErr := tracer.Trace(t.Context(), netip.MustParseAddr("127.0.0.1"))
	_, aliasErr := tracer.Aliases(t.Context(), nil)
	if closeErr := tracer.Close(); traceErr == nil || trace.Stop != measure.StopError || aliasErr == nil || closeErr != nil {
		t.Errorf("got %+v and the errors %v, %v and %v", trace, traceErr, aliasErr, closeErr)
	}
}
