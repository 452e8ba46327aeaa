package netlab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

// A Node is a host or a router: one network namespace.
type Node struct {
	Name string

	lab       *Lab
	namespace netns.NsHandle
	ports     []*port
	forwards  bool
	subnets   [][2]netip.Prefix // on its bridges, by Family
}

func (l *Lab) addNode(name string) *Node {
	l.tb.Helper()
	namespace, err := newNamespace()
	l.must(err, "making "+name)
	l.tb.Cleanup(func() { l.must(namespace.Close(), "removing "+name) })
	node := &Node{Name: name, lab: l, namespace: namespace}
	l.nodes = append(l.nodes, node)

	// A new namespace inherits some of these from the machine.
	for _, scope := range []string{"all", "default"} {
		node.Sysctl("net.ipv4.conf."+scope+".forwarding", "0")
		node.Sysctl("net.ipv4.conf."+scope+".rp_filter", "0")
		node.Sysctl("net.ipv6.conf."+scope+".disable_ipv6", "0")
		node.Sysctl("net.ipv6.conf."+scope+".accept_dad", "0")
	}
	node.Sysctl("net.ipv4.icmp_ratemask", "0")
	node.Sysctl("net.ipv6.icmp.ratemask", "")
	node.configure("starting loopback", func() error {
		return netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}})
	})
	return node
}

// Addr returns the node's address on its first link.
func (n *Node) Addr(family Family) netip.Addr { return n.ports[0].addrs[family].Addr() }

// Do calls f on a thread that is inside the node. Sockets that f opens stay
// inside for life, but goroutines that f starts run outside.
func (n *Node) Do(f func() error) error {
	return restoringNamespace(func() error {
		if err := netns.Set(n.namespace); err != nil {
			return fmt.Errorf("entering %s: %w", n.Name, err)
		}
		return f()
	})
}

// DialContext connects from inside the node, as for an [net/http.Transport].
// The address must be numeric, since names are dialled from other goroutines.
func (n *Node) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	if _, err := netip.ParseAddrPort(address); err != nil {
		return nil, fmt.Errorf("dialling from %s: %w", n.Name, err)
	}
	err = n.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Command returns a command that runs a program inside the node, as root. The
// process is the program itself, so signals reach it. It is killed when the
// test or the test process ends.
func (n *Node) Command(program string, args ...string) *exec.Cmd {
	n.lab.tb.Helper()
	return n.command(nil, program, args)
}

// CommandAsNobody is [Node.Command] for the user nobody, who can send ICMP
// only after [Node.AllowPingSockets].
func (n *Node) CommandAsNobody(program string, args ...string) *exec.Cmd {
	n.lab.tb.Helper()
	return n.command([]string{"--reuid=65534", "--regid=65534", "--clear-groups"}, program, args)
}

func (n *Node) command(privileges []string, program string, args []string) *exec.Cmd {
	tb := n.lab.tb
	tb.Helper()
	line := []string{fmt.Sprintf("--net=/proc/%d/fd/%d", os.Getpid(), n.namespace)}
	line = append(line, testenv.Program(tb, "setpriv"), "--pdeathsig=KILL")
	line = append(line, privileges...)
	line = append(line, testenv.Program(tb, program))
	return exec.CommandContext(tb.Context(), testenv.Program(tb, "nsenter"), append(line, args...)...)
}

// Run runs a program inside the node and returns its standard output.
func (n *Node) Run(program string, args ...string) string {
	n.lab.tb.Helper()
	cmd := n.Command(program, args...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		n.lab.tb.Fatalf("netlab: %s %q on %s: %v\n%s%s", program, args, n.Name, err, out, &stderr)
	}
	return string(out)
}

// Sysctl sets one of the node's kernel parameters, such as net.ipv4.ip_forward.
func (n *Node) Sysctl(name, value string) {
	n.lab.tb.Helper()
	n.configure("setting "+name, func() error { return writeSysctl(name, value) })
}

func writeSysctl(name, value string) error {
	return os.WriteFile("/proc/sys/"+strings.ReplaceAll(name, ".", "/"), []byte(value+"\n"), 0)
}

func (n *Node) configure(doing string, f func() error) {
	n.lab.tb.Helper()
	n.lab.must(n.Do(f), doing+" on "+n.Name)
}

func newNamespace() (namespace netns.NsHandle, err error) {
	err = restoringNamespace(func() error {
		namespace, err = netns.New()
		return err
	})
	return namespace, err
}

// tryNamespace says why nodes cannot be made here, if they cannot. A container
// may allow namespaces, and yet have no IPv6 or a read-only /proc/sys.
func tryNamespace() error {
	return restoringNamespace(func() error {
		namespace, err := netns.New()
		if err != nil {
			return err
		}
		return errors.Join(writeSysctl("net.ipv6.conf.all.disable_ipv6", "0"), namespace.Close())
	})
}

// restoringNamespace calls f, which may move its thread to another namespace,
// and then moves the thread back.
func restoringNamespace(f func() error) (err error) {
	runtime.LockOSThread()
	original, err := netns.Get()
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer func() {
		// A thread that cannot move back stays locked, and ends with its goroutine.
		moveErr := netns.Set(original)
		if moveErr == nil {
			runtime.UnlockOSThread()
		}
		if restoreErr := errors.Join(moveErr, original.Close()); err == nil {
			err = restoreErr
		}
	}()
	return f()
}
