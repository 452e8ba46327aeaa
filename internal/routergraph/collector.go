package routergraph

import (
	"net/netip"
	"time"

	"github.com/tracecluster/tracecluster/internal/addrscope"
	"github.com/tracecluster/tracecluster/measure"
)

// A Collector gathers the newest trace from each host to each target. The zero value is ready.
type Collector struct {
	hosts  map[scopedAddr]string
	newest map[traceKey]int
	routes []Route
	ends   []routeEnd
}

type traceKey struct {
	source, name string
	target       netip.Addr
}

type routeEnd struct {
	addr netip.Addr // zero unless it was reached
	time time.Time
}

// AddHost says whose an address is. A trace that gives its source's address does the same.
func (c *Collector) AddHost(id string, at addrscope.Host) {
	if c.hosts == nil {
		c.hosts, c.newest = map[scopedAddr]string{}, map[traceKey]int{}
	}
	if at.Addr.IsValid() {
		c.hosts[scoped(at.Addr, at.Space())] = id
	}
}

// AddTrace adds a trace, unless there is a newer one like it.
func (c *Collector) AddTrace(trace measure.Trace) {
	from := addrscope.Host{Addr: trace.SourceAddr, PublicAddr: trace.PublicAddr, Network: trace.Network}
	c.AddHost(trace.Source, from)
	key, route, end := traceKey{trace.Source, trace.TargetName, trace.Target}, Route{Source: trace.Source, Space: from.Space(), Hops: Hops(trace)}, routeEnd{time: trace.Time}
	if trace.Reached {
		end.addr = trace.Target
	}
	if i, known := c.newest[key]; !known || trace.Time.IsZero() {
		c.newest[key], c.routes, c.ends = len(c.routes), append(c.routes, route), append(c.ends, end)
	} else if trace.Time.After(c.ends[i].time) {
		c.routes[i], c.ends[i] = route, end
	}
}

// Graph returns the graph of all that has been added.
func (c *Collector) Graph() *Graph {
	for i, end := range c.ends {
		c.routes[i].Target = c.hosts[scoped(end.addr, c.routes[i].Space)]
	}
	return Build(c.routes)
}
