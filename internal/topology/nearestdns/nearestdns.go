// Package nearestdns answers a DNS query for VALUE.KEY.ZONE with the addresses of the
// hosts that have that label and are nearest to the asker. It forwards nothing.
package nearestdns

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/tracecluster/tracecluster/internal/topology"
)

// mostAnswers keeps an answer within 512 bytes, and of little use for amplifying traffic.
const mostAnswers = 8

// A Responder is authoritative for one zone.
type Responder struct {
	// Zone is fully qualified, and in lower case.
	Zone string
	TTL  time.Duration
	// Tree returns the newest tree.
	Tree func() *topology.Tree

	mu      sync.Mutex
	indexed *index
}

// An index has the names of one tree, as far as they have been asked for.
type index struct {
	tree   *topology.Tree
	keys   map[string]string                      // by DNS label
	values map[string]map[string][]*topology.Host // by the DNS labels of the key and of the value
}

var dnsLabel = topology.Syntax{Punctuation: "-", MaxLength: 63, LowerCase: true}

// spell returns some texts by their DNS labels.
func spell(texts []string) map[string]string {
	things, byLabel := make([][]string, len(texts)), make(map[string]string, len(texts))
	for i, text := range texts {
		things[i] = []string{text}
	}
	for i, spelt := range dnsLabel.Spell(things) {
		byLabel[spelt] = texts[i]
	}
	return byLabel
}

// valuesOf returns the newest tree, and its hosts by the DNS label of their value of a key. That is nil if no host has the key.
func (r *Responder) valuesOf(keyLabel string) (*topology.Tree, map[string][]*topology.Host) {
	r.mu.Lock()
	defer r.mu.Unlock()
	tree := r.Tree()
	if r.indexed == nil || r.indexed.tree != tree {
		r.indexed = &index{tree, spell(tree.Keys()), map[string]map[string][]*topology.Host{}}
	}
	if key, known := r.indexed.keys[keyLabel]; known && r.indexed.values[keyLabel] == nil {
		labelled, values := tree.Labelled(key), map[string][]*topology.Host{}
		for spelt, value := range spell(slices.Sorted(maps.Keys(labelled))) {
			values[spelt] = labelled[value]
		}
		r.indexed.values[keyLabel] = values
	}
	return tree, r.indexed.values[keyLabel]
}

// Names lists the names that a key's values have in the zone, by value.
func (r *Responder) Names(key string) map[string]string {
	tree, names := r.Tree(), map[string]string{}
	for keyLabel, known := range spell(tree.Keys()) {
		if known == key {
			for spelt, value := range spell(slices.Sorted(maps.Keys(tree.Labelled(key)))) {
				names[value] = spelt + "." + keyLabel + "." + r.Zone
			}
		}
	}
	return names
}

// Serve answers over UDP and TCP until ctx ends.
func (r *Responder) Serve(ctx context.Context, packets net.PacketConn, streams net.Listener) error {
	failed := make(chan error, 2)
	for _, server := range []*dns.Server{{PacketConn: packets, Handler: r}, {Listener: streams, Handler: r}} {
		go func() { failed <- server.ActivateAndServe() }()
	}
	var err error
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	_, _ = packets.Close(), streams.Close() // which ends both servers; one may be closed already
	return err
}

// ServeDNS implements [dns.Handler]. The library lets only queries with one question through.
func (r *Responder) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	reply := new(dns.Msg).SetReply(query)
	peer, _ := netip.ParseAddrPort(w.RemoteAddr().String()) // it is of UDP or TCP
	asker, size := peer.Addr(), dns.MinMsgSize
	if opt := query.IsEdns0(); opt != nil {
		const unfragmented = 1232
		size = min(int(opt.UDPSize()), unfragmented)
		asker = clientSubnet(opt, reply.SetEdns0(unfragmented, false).IsEdns0(), asker)
	}
	question := query.Question[0]
	switch opt := query.IsEdns0(); {
	case opt != nil && opt.Version() != 0:
		reply.Rcode = dns.RcodeBadVers
	case query.Opcode != dns.OpcodeQuery || question.Qclass != dns.ClassINET || !dns.IsSubDomain(r.Zone, question.Name):
		reply.Rcode = dns.RcodeRefused
	default:
		r.answer(reply, question, asker)
	}
	if _, isUDP := w.RemoteAddr().(*net.UDPAddr); isUDP {
		reply.Truncate(size)
	}
	_ = w.WriteMsg(reply) // the asker has gone
}

// clientSubnet returns the address that a resolver asks for (RFC 7871), or else its own,
// and says in the reply that the answer holds for that subnet alone.
func clientSubnet(query, reply *dns.OPT, resolver netip.Addr) netip.Addr {
	for _, option := range query.Option {
		if subnet, ok := option.(*dns.EDNS0_SUBNET); ok {
			subnet.SourceScope, reply.Option = subnet.SourceNetmask, append(reply.Option, subnet)
			if addr, valid := netip.AddrFromSlice(subnet.Address); valid && subnet.SourceNetmask > 0 {
				return addr
			}
		}
	}
	return resolver
}

func (r *Responder) answer(reply *dns.Msg, question dns.Question, asker netip.Addr) {
	reply.Authoritative = true
	header := func(name string, kind uint16) dns.RR_Header {
		return dns.RR_Header{Name: name, Rrtype: kind, Class: dns.ClassINET, Ttl: uint32(r.TTL.Seconds())}
	}
	soa := &dns.SOA{Hdr: header(r.Zone, dns.TypeSOA), Ns: r.Zone, Mbox: "hostmaster." + r.Zone, Serial: 1, Minttl: uint32(r.TTL.Seconds())}
	labels := dns.SplitDomainName(strings.ToLower(question.Name))
	labels = labels[:len(labels)-dns.CountLabel(r.Zone)]
	if len(labels) == 0 && question.Qtype == dns.TypeSOA {
		reply.Answer = []dns.RR{soa}
		return
	}
	tree, hosts, err := r.lookUp(labels)
	if err != nil {
		reply.Rcode = dns.RcodeNameError
	}
	if len(tree.Leaves) == 0 {
		reply.Rcode = dns.RcodeServerFailure // which resolvers do not remember
		return
	}
	for _, addr := range nearest(tree, hosts, asker, question.Qtype) {
		if addr.Is4() {
			reply.Answer = append(reply.Answer, &dns.A{Hdr: header(question.Name, dns.TypeA), A: addr.AsSlice()})
		} else {
			reply.Answer = append(reply.Answer, &dns.AAAA{Hdr: header(question.Name, dns.TypeAAAA), AAAA: addr.AsSlice()})
		}
	}
	if len(reply.Answer) == 0 {
		reply.Ns = []dns.RR{soa}
	}
}

var errNoSuchName = errors.New("no such name")

// lookUp returns the hosts of a name within the zone. The names above those of values exist, and have none.
func (r *Responder) lookUp(labels []string) (*topology.Tree, []*topology.Host, error) {
	if len(labels) == 0 {
		return r.Tree(), nil, nil
	}
	tree, values := r.valuesOf(labels[len(labels)-1])
	switch {
	case len(labels) == 1 && values != nil:
		return tree, nil, nil
	case len(labels) == 2 && values[labels[0]] != nil:
		return tree, values[labels[0]], nil
	}
	return tree, nil, errNoSuchName
}

// nearest returns, in random order, the addresses of the hosts that are as near as any. An asker whose place is unknown gets any.
func nearest(tree *topology.Tree, hosts []*topology.Host, asker netip.Addr, kind uint16) (addrs []netip.Addr) {
	var candidates []topology.Location
	for _, h := range hosts {
		if addr, _ := tree.AddrOf(h); h.Leaf != nil && (addr.Is4() && kind == dns.TypeA || addr.Is6() && kind == dns.TypeAAAA) {
			candidates = append(candidates, tree.Locate(h.ID))
		}
	}
	if from := tree.Locate(asker.String()); from.Cluster != nil {
		ranked := tree.Nearest(from, candidates, len(candidates))
		candidates = nil
		for _, n := range ranked {
			if n.IsAsNearAs(ranked[0]) {
				candidates = append(candidates, *n.Location)
			}
		}
	}
	isSilent := func(l topology.Location) bool { return l.Silent }
	if live := slices.DeleteFunc(slices.Clone(candidates), isSilent); len(live) > 0 {
		candidates = live
	}
	rand.Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
	for _, l := range candidates[:min(mostAnswers, len(candidates))] {
		addr, _ := tree.AddrOf(l.Host)
		addrs = append(addrs, addr)
	}
	return addrs
}
