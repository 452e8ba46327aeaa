// Package netlab builds networks for tests out of Linux network namespaces.
//
//	lab := netlab.New(t)
//	a, r, b := lab.Host("a"), lab.Router("r"), lab.Host("b")
//	lab.Link(a, r)
//	lab.Link(r, b, netlab.Delay(5*time.Millisecond))
//	lab.Route()
//	out := a.Run("traceroute", "-n", b.Addr(netlab.IPv4).String())
//
// No packet can leave a lab. Its namespaces have no names, so labs never
// collide, and the kernel removes them even if the test process is killed.
package netlab

import (
	"fmt"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

// A Family is a version of IP. Every link carries both.
type Family int

// The address families.
const (
	IPv4 Family = iota
	IPv6
)

// Families lists both address families.
var Families = []Family{IPv4, IPv6}

// String returns "IPv4" or "IPv6".
func (f Family) String() string { return [...]string{"IPv4", "IPv6"}[f] }

// A Lab is a network that lasts until its test ends. Methods that return no
// error fail that test instead, so call them from its goroutine.
type Lab struct {
	tb    testing.TB
	nodes []*Node
	links []*Link
}

// New returns an empty lab, or calls [testenv.Unavailable] where this process
// may not make network namespaces.
func New(tb testing.TB) *Lab {
	tb.Helper()
	if err := tryNamespace(); err != nil {
		testenv.Unavailable(tb, fmt.Sprintf("network namespaces need root on Linux, with IPv6: %v", err))
	}
	return &Lab{tb: tb}
}

// Host adds a node that does not forward.
func (l *Lab) Host(name string) *Node {
	l.tb.Helper()
	return l.addNode(name)
}

// Router adds a node that forwards. Like most real routers it answers from the
// interface that a packet came in by. It does not limit the rate of its
// answers until [Node.LimitICMP] is called.
func (l *Lab) Router(name string) *Node {
	l.tb.Helper()
	router := l.addNode(name)
	router.forwards = true
	router.Sysctl("net.ipv4.ip_forward", "1")
	router.Sysctl("net.ipv6.conf.all.forwarding", "1")
	router.Sysctl("net.ipv4.icmp_errors_use_inbound_ifaddr", "1")
	return router
}

func (l *Lab) must(err error, doing string) {
	l.tb.Helper()
	if err != nil {
		l.tb.Fatalf("netlab: %s: %v", doing, err)
	}
}
