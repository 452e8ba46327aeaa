package e2e

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
)

func (b binaries) agentsFindTheirRacksPodsAndSites(t *testing.T) {
	site := netlab.EvenSite(2, 2, 2)
	clos := netlab.New(t).Clos(netlab.ClosPlan{Sites: []netlab.SitePlan{site, site}})
	serve := clos.Server.Command(b.server, "serve", "--listen", clos.Server.Addr(netlab.IPv4).String()+":8080")
	url := launch(t, serve, "TRACECLUSTER_TOKEN="+token).expect(servingAt)
	for _, host := range clos.Hosts {
		launch(t, host.Command(b.agent, "run", "--server", url, "--host", host.Name, "--state-dir", t.TempDir()), "TRACECLUSTER_TOKEN="+token)
	}
	client := newClient(t, url, token, &http.Client{Transport: &http.Transport{DialContext: clos.Server.DialContext}})
	checkClos(t, client, clos, awaitSettled(t, client, len(clos.Hosts)))
	if t.Failed() {
		return
	}

	mover, mate := clos.Hosts[0], clos.Hosts[len(clos.Hosts)-1]
	clos.Move(mover, clos.Place(mate))
	moved := time.Now()
	eventually(t, "the moved host to be in its new rack", func() bool {
		resp, err := client.ListClustersWithResponse(t.Context(), nil)
		check(t, err)
		return slices.ContainsFunc(resp.JSON200.Clusters, func(leaf api.Cluster) bool {
			return slices.Contains(leaf.Hosts, mover.Name) && slices.Contains(leaf.Hosts, mate.Name)
		})
	})
	t.Logf("the moved host was in its new rack after %v", time.Since(moved).Round(100*time.Millisecond))
	checkClos(t, client, clos, awaitSettled(t, client, len(clos.Hosts)))
}

// checkClos compares the clusters, Slurm's switches and each host's nearest with the truth.
func checkClos(t *testing.T, client *api.ClientWithResponses, clos *netlab.Clos, got api.Clustering) {
	t.Helper()
	want := trueTree(clos).paths()
	if got := clusterTree(got).paths(); !slices.Equal(got, want) {
		t.Errorf("the clusters are\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	export, err := client.GetExportWithResponse(t.Context(), "slurm", nil)
	check(t, err)
	if got := slurmTree(string(export.Body)).paths(); !slices.Equal(got, want) {
		t.Errorf("Slurm's switches are not the true ones:\n%s", export.Body)
	}

	for _, host := range clos.Hosts {
		var mates []string
		for _, other := range clos.Hosts {
			if other != host && clos.Place(other) == clos.Place(host) {
				mates = append(mates, other.Name)
			}
		}
		nearest, err := client.ListNearestWithResponse(t.Context(), host.Name, &api.ListNearestParams{Limit: new(1)})
		check(t, err)
		if first := nearest.JSON200.Hosts; len(mates) > 0 && (len(first) == 0 || !slices.Contains(mates, first[0].Host)) {
			t.Errorf("the nearest to %s is %+v, want one of %v", host.Name, first, mates)
		}
	}
}

// A hostTree holds the parent of each host and group, but for the root. Only hosts have no children.
type hostTree map[string]string

// paths describes the tree without the names of its groups: for each host, the
// members of each group that it is in, from the lowest up to the root. Trees
// with the same paths have the same groups at the same depths.
func (tree hostTree) paths() []string {
	groups := slices.Collect(maps.Values(tree))
	hosts := slices.DeleteFunc(slices.Sorted(maps.Keys(tree)), func(name string) bool { return slices.Contains(groups, name) })
	members := map[string][]string{}
	for _, host := range hosts {
		for group := tree[host]; group != ""; group = tree[group] {
			members[group] = append(members[group], host)
		}
	}
	paths := slices.Clone(hosts)
	for i, host := range hosts {
		for group := tree[host]; group != ""; group = tree[group] {
			paths[i] += " < " + strings.Join(members[group], ",")
		}
	}
	return paths
}

func trueTree(clos *netlab.Clos) hostTree {
	tree := hostTree{}
	for _, host := range clos.Hosts {
		place := clos.Place(host)
		tree[host.Name], tree[place.Rack], tree[place.Pod], tree[place.Site] = place.Rack, place.Pod, place.Site, "fleet"
	}
	return tree
}

func clusterTree(c api.Clustering) hostTree {
	tree := hostTree{}
	for _, cluster := range slices.Concat(c.Parents, c.Clusters) {
		tree[cluster.ID] = cluster.Parent
		for _, host := range cluster.Hosts {
			tree[host] = cluster.ID
		}
	}
	return tree
}

// slurmTree reads lines such as "SwitchName=s Nodes=a,b" and "SwitchName=t Switches=r,s".
func slurmTree(conf string) hostTree {
	tree := hostTree{}
	for line := range strings.Lines(conf) {
		if rest, isSwitch := strings.CutPrefix(strings.TrimSpace(line), "SwitchName="); isSwitch {
			name, list, _ := strings.Cut(rest, " ")
			_, children, _ := strings.Cut(list, "=")
			for child := range strings.SplitSeq(children, ",") {
				tree[child] = name
			}
		}
	}
	return tree
}
