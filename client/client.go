// Package client tells a program where its host is, and which hosts are near.
//
// It remembers each answer, and gives it again, marked as stale, while the
// server is away or hangs. Behind a load balancer it never goes back to an older version.
// Package api has the routes that this one leaves out.
package client

import (
	"context"
	"net/http"
	"time"

	"github.com/tracecluster/tracecluster/api"
)

// A Client reads from one server, or from its replicas at one URL. It is safe
// for concurrent use.
type Client struct {
	server *api.ClientWithResponses
	cache
}

// New returns a client that presents token, which needs only to be a reader's.
// It uses httpClient, which may be nil, as [api.New] does.
func New(serverURL, token string, httpClient *http.Client) (*Client, error) {
	server, err := api.New(serverURL, token, httpClient)
	if err != nil {
		return nil, err
	}
	return &Client{server: server}, nil
}

// An Answer is what one version of the clustering says. Its slices are shared
// with later answers, and must not be changed.
type Answer[T any] struct {
	Value   T
	Version int64
	// Stale says that the server could not be asked, and this is what it said last.
	Stale bool
}

// A Placement is where a host is in the tree of clusters.
type Placement struct {
	// Cluster is the id of the host's leaf.
	Cluster string
	// Tiers has the host's cluster at each tier, from the root to the leaf.
	Tiers []api.Tier
	// PublishedAt is when the version came out.
	PublishedAt time.Time
}

// Placement returns a host's clusters. For a host that has none, the error is
// an *[api.Problem] with the status 404, which says why.
func (c *Client) Placement(ctx context.Context, host string) (Answer[Placement], error) {
	return ask(ctx, &c.cache, cacheKey{route: "placement", subject: host}, func(ctx context.Context) (Placement, int64, error) {
		resp, err := c.server.GetHostClusterWithResponse(ctx, host, c.noOlder)
		if err != nil {
			return Placement{}, 0, err
		}
		got := resp.JSON200
		placement := Placement{Cluster: got.Cluster, PublishedAt: got.CreatedAt}
		if got.Tiers != nil {
			placement.Tiers = *got.Tiers
		}
		return placement, got.Version, nil
	})
}

// Nearest returns up to limit other hosts, by rising RTT.
func (c *Client) Nearest(ctx context.Context, host string, limit int) (Answer[[]api.Neighbour], error) {
	return ask(ctx, &c.cache, cacheKey{route: "nearest", subject: host, limit: limit}, func(ctx context.Context) ([]api.Neighbour, int64, error) {
		resp, err := c.server.ListNearestWithResponse(ctx, host, &api.ListNearestParams{Limit: &limit}, c.noOlder)
		if err != nil {
			return nil, 0, err
		}
		return resp.JSON200.Hosts, resp.JSON200.Version, nil
	})
}

// RTT returns the measured or estimated RTT between two hosts.
func (c *Client) RTT(ctx context.Context, from, to string) (Answer[api.Distance], error) {
	return ask(ctx, &c.cache, cacheKey{route: "rtt", subject: from, other: to}, func(ctx context.Context) (api.Distance, int64, error) {
		resp, err := c.server.GetRTTWithResponse(ctx, &api.GetRTTParams{From: from, To: to}, c.noOlder)
		if err != nil {
			return api.Distance{}, 0, err
		}
		return *resp.JSON200, resp.JSON200.Version, nil
	})
}

// Members returns all the hosts in or below a cluster, in byte order.
func (c *Client) Members(ctx context.Context, cluster string) (Answer[[]string], error) {
	return ask(ctx, &c.cache, cacheKey{route: "members", subject: cluster}, func(ctx context.Context) (hosts []string, version int64, err error) {
		params := api.ListMembersParams{Limit: new(10_000)}
		for {
			resp, err := c.server.ListMembersWithResponse(ctx, cluster, &params, c.noOlder)
			if err != nil {
				return nil, 0, err
			}
			page := resp.JSON200
			if params.After != nil && page.Version != version {
				hosts, params.After = nil, nil // pages of two versions do not fit together
				continue
			}
			hosts, version, params.After = append(hosts, page.Hosts...), page.Version, &page.Next
			if page.Next == "" {
				return hosts, version, nil
			}
		}
	})
}
