package wire

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"
)

// An Interface is one of this host's network interfaces, as it was when it was found.
type Interface struct {
	name  string
	index int
	addrs []netip.Addr // at least one
	found time.Time
}

// FindInterface returns the interface with a name, or says why no probe could leave by it.
func FindInterface(name string) (Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return Interface{}, fmt.Errorf("listing the interfaces: %w", err)
	}
	i := slices.IndexFunc(all, func(device net.Interface) bool { return device.Name == name })
	switch {
	case i < 0:
		return Interface{}, fmt.Errorf("this host has no interface %q; check --interface", name)
	case all[i].Flags&net.FlagUp == 0:
		return Interface{}, fmt.Errorf("the interface %q is down; bring it up, or check --interface", name)
	}
	subnets, err := all[i].Addrs()
	if err != nil {
		return Interface{}, fmt.Errorf("listing the addresses of the interface %q: %w", name, err)
	}
	found := Interface{name: name, index: all[i].Index, found: time.Now()}
	for _, subnet := range subnets {
		if prefix, err := netip.ParsePrefix(subnet.String()); err == nil && !prefix.Addr().IsLinkLocalUnicast() {
			found.addrs = append(found.addrs, prefix.Addr())
		}
	}
	if len(found.addrs) == 0 {
		return Interface{}, fmt.Errorf("the interface %q has no address that other subnets could reach; give it one, or check --interface", name)
	}
	return found, nil
}

// InterfaceAddr returns the address of the named interface that is most like
// another: the same one, or else its first of that family, or else its first.
func InterfaceAddr(name string, like netip.Addr) (netip.Addr, error) {
	found, err := FindInterface(name)
	if err != nil {
		return netip.Addr{}, err
	}
	if slices.Contains(found.addrs, like) {
		return like, nil
	}
	if addr, err := found.addr(FamilyOf(like)); err == nil {
		return addr, nil
	}
	return found.addrs[0], nil
}

func (i Interface) addr(family Family) (netip.Addr, error) {
	for _, addr := range i.addrs {
		if FamilyOf(addr) == family {
			return addr, nil
		}
	}
	return netip.Addr{}, fmt.Errorf("the interface %q has no %v address; give it one, or check --interface", i.name, family)
}

// maxInterfaceAge is how long a socket goes by what it found of its interface.
// Less follows a new address sooner, and lists the interfaces more often.
const maxInterfaceAge = time.Second

// steer makes the next packet leave by the socket's interface, if it has one. It
// returns the control messages to send that packet with.
func (s *Socket) steer(fd int) (control []byte, err error) {
	if s.interfaceName == "" {
		return nil, nil
	}
	if time.Since(s.exit.found) > maxInterfaceAge {
		if s.exit, err = FindInterface(s.interfaceName); err != nil {
			return nil, err
		}
	}
	source, err := s.exit.addr(s.family)
	if err != nil {
		return nil, err
	}
	return leaveBy(fd, s.exit.index, source)
}
