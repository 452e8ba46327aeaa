package incident

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"net/netip"
	"time"
)

const checkpointFormat = 1

// A checkpoint has the paths' normals and routes and the open incidents, but not the recent rounds.
type checkpoint struct {
	Format, Judged int
	Starts, Ends   [window]time.Time
	Routes         routeCounts
	Paths          []storedPath
	Records        []*record
}

type storedPath struct {
	Pair
	PublicAddr                  netip.Addr
	Network                     string
	Flow                        uint32
	Traced                      bool // gob makes nil of an empty route
	Route                       route
	Normals                     [routeSignal]tally
	NormalMS, DelayedMS, HeldMS float32
}

// MarshalBinary returns what a detector needs to go on after a restart.
func (d *Detector) MarshalBinary() ([]byte, error) {
	c := checkpoint{Format: checkpointFormat, Judged: d.judged, Starts: d.starts, Ends: d.ends, Routes: d.routes, Records: d.records}
	for _, p := range d.paths {
		stored := storedPath{
			Pair: p.Pair, PublicAddr: p.publicAddr, Network: p.network, Flow: p.flow,
			Traced: p.route.Hops != nil, Route: p.route, NormalMS: p.normalMS, DelayedMS: p.delayedMS, HeldMS: p.heldMS,
		}
		for i, s := range p.series {
			if stored.Normals[i] = s.normal; !s.explained {
				stored.Normals[i] = s.normal.plus(s.recent)
			}
		}
		c.Paths = append(c.Paths, stored)
	}
	var data bytes.Buffer
	err := gob.NewEncoder(&data).Encode(c)
	return data.Bytes(), err
}

// UnmarshalBinary undoes [Detector.MarshalBinary]. After an error the detector is as it was.
func (d *Detector) UnmarshalBinary(data []byte) error {
	var c checkpoint
	if err := gob.NewDecoder(bytes.NewReader(data)).Decode(&c); err != nil {
		return fmt.Errorf("the detector's state is damaged: %w", err)
	}
	if c.Format != checkpointFormat {
		return fmt.Errorf("the detector's state has format %d, and this release reads %d", c.Format, checkpointFormat)
	}
	*d = Detector{judged: c.Judged, starts: c.Starts, ends: c.Ends, routes: c.Routes, records: c.Records}
	for _, r := range d.records {
		for _, t := range r.Tracks {
			t.Resumed = d.round()
		}
	}
	for _, stored := range c.Paths {
		p := &path{
			Pair: stored.Pair, publicAddr: stored.PublicAddr, network: stored.Network, flow: stored.Flow, seen: d.round(),
			route: stored.Route, normalMS: stored.NormalMS, delayedMS: stored.DelayedMS, heldMS: stored.HeldMS, learnFrom: d.round(), restored: true,
		}
		if stored.Traced && p.route.Hops == nil {
			p.route.Hops = []netip.Addr{}
		}
		for i := range p.series {
			p.series[i].normal = stored.Normals[i]
		}
		d.add(p)
	}
	return nil
}
