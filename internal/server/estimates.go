package server

import (
	"cmp"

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
	near, err := r.estimates.Nearest(host, limit)
	nearest := api.Nearest{Host: host, Version: r.Number, Hosts: make([]api.Neighbour, len(near))}
	for i, other := range near {
		nearest.Hosts[i] = api.Neighbour{Host: other.Host, Cluster: r.lookup.LeafID(other.Host), RTT: other.RTT, Measured: other.Measured}
	}
	return nearest, err
}

func (snap *snapshot) distance(from, to string) (api.Distance, error) {
	if err := cmp.Or(snap.checkEstimated(from), snap.checkEstimated(to)); err != nil {
		return api.Distance{}, err
	}
	estimate, err := snap.estimates.RTT(from, to)
	return api.Distance{From: from, To: to, Version: snap.Number, RTT: estimate.RTT, Measured: estimate.Measured}, err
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
