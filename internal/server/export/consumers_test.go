package export

import (
	"cmp"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v4"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/tracecluster/tracecluster/internal/testkit/slurmtest"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

func checkEqual[V any](t *testing.T, got, want V) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func without(ids []string, id string) []string {
	return slices.DeleteFunc(slices.Clone(ids), func(other string) bool { return other == id })
}

func TestKubernetesAcceptsTheNamesAndLabels(t *testing.T) {
	text, notes := write(t, sample(), "kubernetes")
	var list struct {
		Items []struct {
			Kind     string
			Metadata struct {
				Name   string
				Labels map[string]string
			}
		}
	}
	check(t, yaml.Unmarshal([]byte(text), &list))
	got := map[string]string{}
	for _, node := range list.Items {
		name, labels := node.Metadata.Name, node.Metadata.Labels
		faults := validation.IsDNS1123Subdomain(name)
		for key, value := range labels {
			faults = slices.Concat(faults, validation.IsQualifiedName(key), validation.IsValidLabelValue(value))
		}
		if len(faults) > 0 || node.Kind != "Node" {
			t.Errorf("%s %q: %q", node.Kind, name, faults)
		}
		got[name] = labels["tracecluster/tier-1"] + " " + labels["tracecluster/tier-2"] + " " + labels["tracecluster/cluster"]
	}
	checkEqual(t, got, map[string]string{
		"ams-1": "c1 c2 c2", "ams-2": "c1 c2 c2", "no": "c1 c3 c3", "0123": "c4 c4 c4", "rome.example": "c4 c4 c4", "all": "c5 c5 c5", "lost": "  ",
	})
	checkLeftOut(t, notes[1:], without(hostile, "all"))

	for _, id := range []string{"", "A", "a_b", "a.", ".a", "a..b", "a-.b", "-a", "é", "1.2", strings.Repeat("a", 253), strings.Repeat("a", 254)} {
		if want := len(validation.IsDNS1123Subdomain(id)) == 0; isNodeName(id) != want {
			t.Errorf("Kubernetes says %v of %q", want, id)
		}
	}
}

func TestAnsibleReadsTheInventory(t *testing.T) {
	t.Parallel()
	text, notes := write(t, sample(), "ansible")
	out := consume(t, "ansible-inventory", "--list", "-i", save(t, t.TempDir(), "clusters.yaml", text))
	type vars struct {
		Addr  string   `json:"ansible_host"`
		Tiers []string `json:"tracecluster_tiers"`
	}
	var inventory map[string]struct {
		Hosts, Children []string
		HostVars        map[string]vars
	}
	check(t, json.Unmarshal(out, &inventory))
	checkEqual(t, inventory["_meta"].HostVars, map[string]vars{
		"ams-1": {"192.0.2.1", []string{"c0", "c1", "c2"}}, "ams-2": {"", []string{"c0", "c1", "c2"}},
		"no": {"2001:db8::3", []string{"c0", "c1", "c3"}}, "0123": {"", []string{"c0", "c4"}},
		"rome.example": {"", []string{"c0", "c4"}}, "lost": {"192.0.2.99", []string{}},
	})
	checkEqual(t, inventory["cluster_c0"].Children, []string{"cluster_c1", "cluster_c4", "cluster_c5"})
	checkEqual(t, inventory["cluster_c2"].Hosts, []string{"ams-1", "ams-2"})
	checkEqual(t, inventory["cluster_unplaced"].Hosts, []string{"lost"})
	checkLeftOut(t, notes[:len(hostile)], hostile)
	checkEqual(t, notes[len(hostile):], []string{
		`the host "ams-2" has no ansible_host: ` + sharedAddress, `the host "0123" has no ansible_host: ` + sharedAddress,
	})
}

// promtool discovers the targets, and scrapes none.
func TestPrometheusDiscoversTheTargetsOverHTTP(t *testing.T) {
	t.Parallel()
	text, notes := write(t, sample(), "prometheus")
	format, err := Lookup("prometheus")
	check(t, err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", format.MediaType)
		fmt.Fprint(w, text)
	}))
	defer server.Close()
	config := save(t, t.TempDir(), "prometheus.yml", fmt.Sprintf("scrape_configs: [{job_name: fleet, http_sd_configs: [{url: %q}]}]", server.URL))

	// It always waits out its time, and a loaded machine needs more.
	var targets []struct{ Labels map[string]string }
	for wait := 300 * time.Millisecond; len(targets) == 0 && wait < time.Minute; wait *= 4 {
		check(t, json.Unmarshal(consume(t, "promtool", "check", "service-discovery", "--timeout="+wait.String(), config, "fleet"), &targets))
	}
	got := map[string]string{}
	for _, target := range targets {
		l := target.Labels
		got[l["tracecluster_host"]] = strings.TrimSpace(l["instance"] + " " + l["tracecluster_tier_1"] + " " + l["tracecluster_cluster"])
	}
	checkEqual(t, got, map[string]string{
		"ams-1": "192.0.2.1:9115 c1 c2", "ams-2": "ams-2:9115 c1 c2", "no": "[2001:db8::3]:9115 c1 c3",
		"rome.example": "rome.example:9115 c4 c4", hostile[0]: "198.51.100.5:9115 c5 c5", "all": "all:9115 c5 c5", "lost": "192.0.2.99:9115",
	})
	checkLeftOut(t, notes, append(without(hostile[1:], "all"), "0123"))
}

// The controller runs in a namespace with no way out.
func TestSlurmLoadsTheTopology(t *testing.T) {
	t.Parallel()
	text, notes := write(t, sample(), "slurm")
	checkLeftOut(t, notes, hostile)

	checkEqual(t, slurmtest.Switches(t, text, []string{"ams-1", "ams-2", "no", "0123", "rome.example", "lost"}), map[string][]string{
		"c2": {"ams-1", "ams-2"}, "c3": {"no"}, "c4": {"0123", "rome.example"}, "unplaced": {"lost"}, "c1": {"ams-1", "ams-2", "no"},
		"c0": {"0123", "ams-1", "ams-2", "no", "rome.example"}, "fleet": {"0123", "ams-1", "ams-2", "lost", "no", "rome.example"},
	})
}

// starNames are the names in the sample's graph, as a reader should see them.
func starNames() []string {
	names := append(without(hostile, "\uffff"), `"\uffff"`, "ams-1", "203.0.113.1", "203.0.113.2")
	slices.Sort(names)
	return names
}

func TestIgraphReadsTheGraphMLAndAgreesOnBetweenness(t *testing.T) {
	t.Parallel()
	const python = "/usr/bin/python3" // the one that Debian installs igraph for
	if exec.CommandContext(t.Context(), python, "-c", "import igraph").Run() != nil {
		testenv.Unavailable(t, "python3-igraph is not installed")
	}
	const script = `
import igraph, json, sys
graph = igraph.Graph.Read_GraphML(sys.argv[1])
print(json.dumps({v["name"]: dict(v.attributes(), own=v.betweenness()) for v in graph.vs}))`
	text, notes := write(t, sample(), "graphml")
	type vertex struct {
		Kind, Cluster    string
		Betweenness, Own float64
	}
	var got map[string]vertex
	check(t, json.Unmarshal(consume(t, python, "-c", script, save(t, t.TempDir(), "routers.graphml", text)), &got))
	checkEqual(t, slices.Sorted(maps.Keys(got)), starNames())
	checkEqual(t, got["203.0.113.1"], vertex{"router", "", 19 * 18 / 2, 19 * 18 / 2})
	checkEqual(t, got["ams-1"], vertex{"host", "c2", 0, 0})
	checkEqual(t, len(notes), 1)
}

func TestGraphvizDrawsEveryNameAsItIs(t *testing.T) {
	t.Parallel()
	text, _ := write(t, sample(), "dot")
	var drawing struct {
		Groups []struct {
			Class string `xml:"class,attr"`
			Text  string `xml:"text"`
		} `xml:"g>g"`
	}
	check(t, xml.Unmarshal(consume(t, "dot", "-Tsvg", save(t, t.TempDir(), "routers.dot", text)), &drawing))
	drawn := map[string][]string{}
	for _, g := range drawing.Groups {
		drawn[g.Class] = append(drawn[g.Class], g.Text)
	}
	slices.Sort(drawn["node"])
	checkEqual(t, drawn["node"], starNames())
	checkEqual(t, len(drawn["edge"]), 19)
	if !strings.Contains(text, `[label="203.0.113.1", kind=router, betweenness=171,`) {
		t.Errorf("the hub has no betweenness in\n%s", text)
	}
}

func TestNoClustersConfigureNoSystem(t *testing.T) {
	for _, format := range Formats() {
		if format.kind == ofHosts {
			var out strings.Builder
			if err := (fixture{}).model().Write(t.Context(), &out, format, Options{}); !errors.Is(err, errNoClusters) || out.Len() > 0 {
				t.Errorf("%s: %v, after %q", format.Name, err, &out)
			}
			continue
		}
		text, _ := write(t, fixture{}, format.Name)
		var err error
		switch {
		case strings.HasSuffix(format.MediaType, "json"):
			err = json.Unmarshal([]byte(text), new(json.RawMessage))
		case strings.HasSuffix(format.MediaType, "xml"):
			err = xml.Unmarshal([]byte(text), new(struct{}))
		}
		if err != nil || text == "" || strings.Contains(text, "null") {
			t.Errorf("%s: %v in %s", format.Name, err, cmp.Or(text, "nothing"))
		}
	}
}
