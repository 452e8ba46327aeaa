package topology

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"github.com/tracecluster/tracecluster/internal/addrscope"
)

// No host tells its prefix length, so a subnet is taken to be no wider than the commonest
// ones. Wider would place more addresses, and more of them wrongly.
const subnetBits4, subnetBits6 = 24, 64

// An owner is a host with one of its addresses.
type owner struct {
	addr netip.Addr
	*Host
}

// A subnet is the placed hosts that have addresses in a prefix.
type subnet struct {
	prefix netip.Prefix
	owners []owner // by address
	// cluster is the lowest that holds them all, or nil if that says nothing of another address.
	cluster *Cluster
	// parts are narrower subnets of partBits, in each of which the hosts are of one leaf.
	parts    map[netip.Prefix]*subnet
	partBits int
}

// An addressIndex finds hosts and subnets by address.
type addressIndex struct {
	owners  map[netip.Addr][]owner
	subnets map[netip.Prefix]*subnet
}

func prefixOf(addr netip.Addr, bits int) netip.Prefix { return netip.PrefixFrom(addr, bits).Masked() }

func widestSubnet(addr netip.Addr) netip.Prefix {
	if addr.Is4() {
		return prefixOf(addr, subnetBits4)
	}
	return prefixOf(addr, subnetBits6)
}

func (t *Tree) indexAddresses() map[string]*addressIndex {
	byNetwork := map[string][]*Host{"": t.Hosts}
	for _, h := range t.Hosts {
		if h.Network != "" {
			byNetwork[h.Network] = append(byNetwork[h.Network], h)
		}
	}
	indexes := make(map[string]*addressIndex, len(byNetwork))
	for network, hosts := range byNetwork {
		indexes[network] = newAddressIndex(hosts)
	}
	return indexes
}

func newAddressIndex(hosts []*Host) *addressIndex {
	index := &addressIndex{make(map[netip.Addr][]owner, len(hosts)), map[netip.Prefix]*subnet{}}
	for _, h := range hosts {
		for _, addr := range h.addrs() {
			if index.owners[addr] = append(index.owners[addr], owner{addr, h}); h.Leaf != nil {
				addOwner(index.subnets, widestSubnet(addr), owner{addr, h})
			}
		}
	}
	for _, s := range index.subnets {
		s.divide()
	}
	return index
}

// addrs has the host's own and its public address, and its id if that is an address.
func (h *Host) addrs() (addrs []netip.Addr) {
	id, _, _ := parseAddress(h.ID)
	for _, addr := range [...]netip.Addr{h.Addr, h.PublicAddr, id} {
		if addr.IsValid() && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

func addOwner(subnets map[netip.Prefix]*subnet, prefix netip.Prefix, o owner) {
	if subnets[prefix] == nil {
		subnets[prefix] = &subnet{prefix: prefix}
	}
	s := subnets[prefix]
	s.owners, s.cluster = append(s.owners, o), s.cluster.Shared(o.Leaf)
}

// divide finds the length at which the leaves in a subnet have prefixes of their own.
func (s *subnet) divide() {
	if len(s.cluster.Children) == 0 {
		return
	}
	if isReused(s.owners) {
		s.cluster = nil
		return
	}
	if s.cluster.Tier() == 0 {
		s.cluster = nil
	}
	slices.SortStableFunc(s.owners, func(a, b owner) int { return a.addr.Compare(b.addr) })
	for i, b := range s.owners[1:] {
		a := s.owners[i]
		for s.partBits = max(s.partBits, s.prefix.Bits()); a.Leaf != b.Leaf && prefixOf(a.addr, s.partBits).Contains(b.addr); {
			s.partBits++
		}
	}
	// A leaf in several parts shows that the addresses do not follow the network.
	parts, leaves := map[netip.Prefix]*subnet{}, map[*Cluster]bool{}
	for _, o := range s.owners {
		leaves[o.Leaf] = true
		addOwner(parts, prefixOf(o.addr, s.partBits), o)
	}
	if len(parts) == len(leaves) && s.partBits < s.prefix.Addr().BitLen() {
		s.parts = parts
	}
}

// isReused reports whether the addresses are private, and of several address spaces.
func isReused(owners []owner) bool {
	return !addrscope.IsPublic(owners[0].addr) && slices.ContainsFunc(owners, func(o owner) bool { return o.space() != owners[0].space() })
}

func (h *Host) space() addrscope.Space {
	return addrscope.Host{PublicAddr: h.PublicAddr, Network: h.Network}.Space()
}

// locateAddr places an address by the hosts that have it, or else by its subnet.
func (index *addressIndex) locateAddr(addr netip.Addr) Location {
	owners, isUnplaced := index.owners[addr], func(o owner) bool { return o.Leaf == nil }
	if slices.ContainsFunc(owners, isUnplaced) {
		owners = slices.DeleteFunc(slices.Clone(owners), isUnplaced)
	}
	if len(owners) == 1 {
		return owners[0].location()
	}
	if len(owners) > 1 {
		return locateShared(owners)
	}
	s := index.subnets[widestSubnet(addr)]
	if s == nil {
		return Location{Basis: "no placed host has an address in " + widestSubnet(addr).String()}
	}
	if part := s.parts[prefixOf(addr, s.partBits)]; part != nil {
		s = part
	}
	if s.cluster == nil {
		return Location{Basis: "the hosts in " + s.prefix.String() + " are in different places"}
	}
	return Location{Cluster: s.cluster, near: s.owners[0].Host, Basis: "it is placed by the hosts in " + s.prefix.String()}
}

func locateShared(owners []owner) Location {
	var shared *Cluster
	for _, o := range owners {
		shared = shared.Shared(o.Leaf)
	}
	basis := fmt.Sprintf("%d hosts have this address", len(owners))
	switch isLeaf := len(shared.Children) == 0; {
	case !isLeaf && !addrscope.IsPublic(owners[0].addr):
		return Location{Basis: basis + " in different places; write ADDRESS@NETWORK to say which"}
	case !isLeaf && shared.Tier() == 0:
		return Location{Basis: basis + " in different places"}
	}
	return Location{Cluster: shared, near: owners[0].Host, Basis: basis}
}

// Subnets yields, in no fixed order, the prefixes whose addresses are placed in a leaf.
func (t *Tree) Subnets() iter.Seq2[netip.Prefix, *Cluster] {
	return func(yield func(netip.Prefix, *Cluster) bool) {
		for _, s := range t.addresses()[""].subnets {
			if s.cluster != nil && len(s.cluster.Children) == 0 && !yield(s.prefix, s.cluster) {
				return
			}
			for _, part := range s.parts {
				if !yield(part.prefix, part.cluster) {
					return
				}
			}
		}
	}
}

// AddrOf returns an address that leads to a host and to no other: its own or, if other
// hosts have that too, its public one. If there is none, shared tells why.
func (t *Tree) AddrOf(h *Host) (addr netip.Addr, shared bool) {
	if addrscope.IsPublic(h.Addr) {
		return h.Addr, false
	}
	addrs := h.addrs()
	for _, addr := range addrs {
		if len(t.addresses()[""].owners[addr]) == 1 {
			return addr, false
		}
	}
	return netip.Addr{}, len(addrs) > 0
}
