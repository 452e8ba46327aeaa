package server

import (
	"cmp"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
)

// checkEstimated returns an error unless the estimates have a host.
func (snap *snapshot) checkEstimated(host string) error {
	switch _, err := snap.estimates.RTT(host, host); {
	case err == nil:
		return nil
	case snap.lookup.Has(host):
		return problem.NotFound("the host %q has no estimates until the next run ends; ask again in a few seconds", host)
	default:
		return problem.NotFound("the host %.300q is not in version %d; /v1/hosts lists the known ones", host, snap.Number)
	}
}

func (r reading) nearest(host string, params api.ListNearestParams) (api.Nearest, error) {
	limit, err := positiveParam("limit", params.Limit, defaultFew, maxFew)
	if err := cmp.Or(r.caller.MayRead(host), err, r.checkEstimated(host)); err != nil {
		return api.Nearest{}, err
	}
	// It looks ever farther, until it has enough hosts that are not dead.
	states := r.states()
	for asked := limit; ; asked *= 4 {
		near, err := r.estimates.Nearest(host, asked)
		nearest := api.Nearest{Host: host, Version: r.Number, Hosts: []api.Neighbour{}}
		for _, n := range near {
			if !states.IsDead(n.Host) && len(nearest.Hosts) < limit {
				nearest.Hosts = append(nearest.Hosts, api.Neighbour{
					Host: n.Host, Cluster: r.lookup.LeafID(n.Host), RTT: n.RTT, Measured: n.Measured, State: states.Of(n.Host),
				})
			}
		}
		if err != nil || len(near) < asked || len(nearest.Hosts) == limit {
			return nearest, err
		}
	}
}

func (r reading) distance(from, to string, now time.Time) (api.Distance, error) {
	if err := cmp.Or(r.checkEstimated(from), r.checkEstimated(to)); err != nil {
		return api.Distance{}, err
	}
	estimate, err := r.estimates.RTT(from, to)
	distance := api.Distance{
		From: from, To: to, Version: r.Number, RTT: estimate.RTT, Measured: estimate.Measured,
		AgeSeconds: int64(r.age(now) / time.Second), FromState: r.states().Of(from), ToState: r.states().Of(to),
	}
	r.watching.Freshen(&distance, r.lookup.Leaf(from), r.lookup.Leaf(to))
	return distance, err
}

func (r reading) coordinates(host string) (api.Coordinates, error) {
	if err := cmp.Or(r.caller.MayRead(host), r.checkEstimated(host)); err != nil {
		return api.Coordinates{}, err
	}
	point, ok := r.estimates.Coordinates(host)
	if !ok {
		return api.Coordinates{}, problem.NotFound("the host %q has no coordinates, for no RTT links it to the others", host)
	}
	return api.Coordinates{Host: host, Version: r.Number, Epoch: r.epoch, Vector: point.Vector, HeightMS: point.Height}, nil
}
