package export

import (
	"context"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/tracecluster/tracecluster/internal/input/linkgraph"
	"github.com/tracecluster/tracecluster/internal/testkit/slurmtest"
	"github.com/tracecluster/tracecluster/internal/testkit/treetest"
	"github.com/tracecluster/tracecluster/measure"
)

func fixtureOf(f *treetest.Fleet) fixture {
	return fixture{Result: f.Result, Hosts: f.Hosts, Labels: f.Labels}
}

func checkDistinct(t *testing.T, what string, names []string) {
	t.Helper()
	if distinct := slices.Compact(slices.Sorted(slices.Values(names))); len(distinct) != len(treetest.AwkwardNames) {
		t.Errorf("%s has %d names for %d racks: %q", what, len(distinct), len(treetest.AwkwardNames), distinct)
	}
}

// firstHost is in the rack that has one of the awkward names.
func firstHost(rack int) string { return fmt.Sprintf("h%d-1", rack+1) }

func TestAnsibleKeepsEveryNameAsTextAndHasAGroupForIt(t *testing.T) {
	t.Parallel()
	text, _ := write(t, fixtureOf(treetest.Awkward()), "ansible")
	dir := t.TempDir()
	inventory := save(t, dir, "clusters.yaml", text)
	// The task runs on the controller, and connects to no host.
	play := save(t, dir, "play.yaml", `[{hosts: localhost, gather_facts: false, tasks: [{debug: {msg: "{{ [groups, groups.site_Oslo_Hall_2 | map('extract', hostvars, 'tracecluster_names') | list] }}"}}]}]`)
	out := string(consume(t, "ansible-playbook", "-i", inventory, play))
	var shown struct{ Msg [2]json.RawMessage }
	var groups map[string][]string
	var names [][]string
	check(t, json.NewDecoder(strings.NewReader(out[strings.Index(out, "=> {")+3:])).Decode(&shown))
	check(t, errors.Join(json.Unmarshal(shown.Msg[0], &groups), json.Unmarshal(shown.Msg[1], &names)))
	var racks []string
	for _, path := range names {
		racks = append(racks, path[1])
	}
	checkEqual(t, slices.Compact(racks), treetest.AwkwardNames)
	maps.DeleteFunc(groups, func(group string, hosts []string) bool { return !strings.HasPrefix(group, "rack_") || len(hosts) != 2 })
	checkDistinct(t, "the inventory", slices.Collect(maps.Keys(groups)))
}

func TestPrometheusAndALTOKeepEveryNameAsItIs(t *testing.T) {
	source := fixtureOf(treetest.Awkward())
	text, _ := write(t, source, "prometheus")
	var groups []targetGroup
	check(t, json.Unmarshal([]byte(text), &groups))
	text, _ = write(t, source, ALTONetworkMap.Name)
	var network struct{ Meta meta }
	check(t, json.Unmarshal([]byte(text), &network))
	for i, name := range treetest.AwkwardNames {
		labels := groups[slices.IndexFunc(groups, func(g targetGroup) bool { return g.Labels["tracecluster_host"] == firstHost(i) })].Labels
		checkEqual(t, []string{labels["tracecluster_site"], labels["tracecluster_rack"], network.Meta.Names[labels["tracecluster_cluster"]]}, []string{"Oslo, Hall 2", name, name})
	}
}

func TestSlurmHasASwitchForEveryName(t *testing.T) {
	t.Parallel()
	f := treetest.Awkward()
	text, _ := write(t, fixtureOf(f), "slurm")
	switches := slurmtest.Switches(t, text, slices.Collect(maps.Keys(f.Labels)))
	checkEqual(t, len(switches["Oslo-Hall-2"]), len(f.Hosts))
	checkEqual(t, switches["rack-1"], []string{"h2-1", "h2-2"})
	maps.DeleteFunc(switches, func(_ string, nodes []string) bool { return len(nodes) != 2 })
	checkDistinct(t, "Slurm", slices.Collect(maps.Keys(switches)))
}

func TestSlurmBlocksPairUpOnlyWhereTheTreeDoes(t *testing.T) {
	for sizes, counts := range map[string][]int{"3,6,24": {4, 2, 3}, "3,6": {3, 2, 3}, "3": {2, 3, 3}} {
		source := fixtureOf(treetest.Even([]string{"pod", "rack"}, counts...))
		text, _ := write(t, source, "slurm-block")
		if !strings.Contains(text, "Nodes=h1-1-1,h1-1-2,h1-1-3\nBlockName=rack-1-2 ") || !strings.HasSuffix(text, "BlockSizes="+sizes+"\n") {
			t.Errorf("%v gives\n%s", counts, text)
		}
		text, _ = write(t, source, "slurm-yaml")
		var topologies []struct {
			Tree  struct{ Switches []map[string]string }
			Block struct{ Blocks []map[string]string }
		}
		check(t, yaml.Unmarshal([]byte(text), &topologies))
		checkEqual(t, len(topologies[0].Tree.Switches), len(source.Result.Clusters))
		checkEqual(t, topologies[1].Block.Blocks[1], map[string]string{"block": "rack-1-2", "nodes": "h1-2-1,h1-2-2,h1-2-3"})
	}
}

func TestEverySystemIsGivenADistinctAndPlainPlaceForEveryName(t *testing.T) {
	placer, err := NewPlacer(treetest.Awkward().Tree(t), nil)
	check(t, err)
	plain := regexp.MustCompile(`^[\w./=, \n-]+$`)
	for _, system := range Systems() {
		var racks []string
		for i := range treetest.AwkwardNames {
			place, err := placer.Place(system, firstHost(i))
			check(t, err)
			rack := regexp.MustCompile(`(?:rack=|^/[^/]+/)([^\s,]+)`).FindStringSubmatch(place)[1]
			if racks = append(racks, rack); !plain.MatchString(place) || len(validation.IsValidLabelValue(rack)) > 0 {
				t.Errorf("%s is told %q", system.Name, place)
			}
		}
		checkDistinct(t, system.Name, racks)
	}
}

func TestEachSystemIsToldAPlaceInItsOwnWords(t *testing.T) {
	f := treetest.Even([]string{"site", "unnamed", "rack"}, 2, 2, 2, 2)
	for _, labels := range f.Labels {
		labels["rack"] = "r" + strings.SplitN(labels["rack"], "-", 3)[2]
		delete(labels, "unnamed")
	}
	placer, err := NewPlacer(f.Tree(t), nil)
	check(t, err)
	for name, want := range map[string]string{
		"hadoop": "/site-2/r1-2\n", "ceph": "host=h2-1-2-1 rack=site-2.r1-2 datacenter=site-2 root=default\n", "kafka": "broker.rack=site-2.r1-2\n",
		"cassandra": "dc=site-2\nrack=r1-2\n", "cockroachdb": "site=site-2,rack=r1-2\n",
	} {
		system, err := LookUpSystem(name)
		check(t, err)
		for _, host := range []string{"h2-1-2-1", "h2-1-2-1.example", "10.0.5.11"} {
			got, err := placer.Place(system, host)
			check(t, err)
			checkEqual(t, got, want)
		}
		got, err := placer.Place(system, "10.9.9.9")
		if err == nil || got != map[string]string{"hadoop": "/default-rack/default-rack\n"}[name] {
			t.Errorf("%s is told %q, %v of an unknown address", name, got, err)
		}
	}
}

// The script runs against a stand-in for kubectl, which knows one host and one node that is none.
func TestTheKubectlScriptLabelsOnlyTheNodesThatExist(t *testing.T) {
	text, _ := write(t, fixtureOf(treetest.Even([]string{"rack"}, 2, 2)), "kubectl")
	const standIn = `kubectl() { if [ "$1" = get ]; then echo node/h2-1 node/forgotten; else echo "$@"; fi; }` + "\n"
	checkEqual(t, string(consume(t, "sh", "-c", standIn+text, "script", "--dry-run=client")),
		"label --overwrite --dry-run=client node/h2-1 tracecluster/cluster=c2 tracecluster/rack=rack-2 tracecluster/tier-1=c2\n"+
			"label --overwrite --dry-run=client node/forgotten tracecluster/cluster- tracecluster/rack- tracecluster/tier-1-\n")
}

func TestAnExportListsOnlyTheChosenHostsAndNeverNone(t *testing.T) {
	model := fixtureOf(treetest.Even([]string{"rack"}, 3, 2)).model()
	format, err := Lookup("slurm")
	check(t, err)
	var out strings.Builder
	check(t, model.Write(t.Context(), &out, format, Options{Among: []string{"rack=rack-2", "h3-1"}}))
	checkEqual(t, strings.SplitN(out.String(), "\n", 2)[1], "SwitchName=rack-3 Nodes=h3-1\nSwitchName=rack-2 Nodes=h2-1,h2-2\nSwitchName=c0 Switches=rack-2,rack-3\n")
	if err := model.Write(t.Context(), io.Discard, format, Options{Among: []string{"rack=none"}}); err == nil {
		t.Error("an empty export was written")
	}
}

func TestGraphsKeepEveryNameAsText(t *testing.T) {
	t.Parallel()
	f := treetest.Awkward()
	source := fixtureOf(f)
	source.Routers = func(context.Context) (*linkgraph.Graph, error) {
		graph := &linkgraph.Graph{}
		for _, h := range f.Hosts {
			graph.AddTrace(measure.Trace{Origin: measure.Origin{Source: h.ID}, Target: f.Hosts[0].Addr, Hops: []measure.Hop{
				{TTL: 1, Replies: []measure.Reply{{Addr: netip.MustParseAddr("172.16.0.1")}}},
			}})
		}
		return graph, nil
	}
	text, notes := write(t, source, "dot")
	checkEqual(t, []int{len(notes), strings.Count(text, " -- ")}, []int{0, len(f.Hosts)}) // though no network is named
	consume(t, "dot", "-Tsvg", save(t, t.TempDir(), "routers.dot", text))

	text, _ = write(t, source, "graphml")
	var graph struct {
		Data []string `xml:"graph>node>data"`
	}
	check(t, xml.Unmarshal([]byte(text), &graph))
	for _, name := range treetest.AwkwardNames {
		if !slices.Contains(graph.Data, name) {
			t.Errorf("GraphML lacks %q", name)
		}
	}
}
