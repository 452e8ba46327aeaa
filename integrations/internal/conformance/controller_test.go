package conformance

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	metavalidation "k8s.io/apimachinery/pkg/apis/meta/v1/validation"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/client-go/dynamic/fake"
	kueue "sigs.k8s.io/kueue/apis/kueue/v1beta2"
	volcano "volcano.sh/apis/pkg/apis/topology/v1alpha1"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/integrations/internal/controller"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/testkit/treetest"
	"github.com/tracecluster/tracecluster/internal/topology/mirror"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// A cluster is client-go's fake, with a controller that does all that it can.
type cluster struct {
	controller.Controller
	t    *testing.T
	fake *fake.FakeDynamicClient
}

func newCluster(t *testing.T, nodes ...corev1.Node) *cluster {
	t.Helper()
	c := &cluster{t: t, fake: fake.NewSimpleDynamicClientWithCustomListKinds(runtime.NewScheme(), map[schema.GroupVersionResource]string{
		controller.Nodes: "NodeList", controller.Topologies: "TopologyList", controller.ResourceFlavors: "ResourceFlavorList", controller.HyperNodes: "HyperNodeList",
	})}
	c.Controller = controller.Controller{Cluster: c.fake, Log: slog.New(slog.DiscardHandler), KueueTopology: "measured", Volcano: true}
	for _, node := range nodes {
		add(c, controller.Nodes, &node)
	}
	return c
}

func nodesNamed(names ...string) (nodes []corev1.Node) {
	for _, name := range names {
		nodes = append(nodes, corev1.Node{ObjectMeta: metav1.ObjectMeta{Name: name, Labels: map[string]string{"topology.kubernetes.io/zone": "z1"}}})
	}
	return nodes
}

func add[T any](c *cluster, resource schema.GroupVersionResource, object *T) {
	stored := &unstructured.Unstructured{Object: must(runtime.DefaultUnstructuredConverter.ToUnstructured(object))}
	stored.SetGroupVersionKind(resource.GroupVersion().WithKind(reflect.TypeFor[T]().Name()))
	must(0, c.fake.Tracker().Create(resource, stored, ""))
}

// all returns some objects by name, in their project's own type, which must know every field.
func all[T any](c *cluster, resource schema.GroupVersionResource) map[string]T {
	objects := map[string]T{}
	for _, object := range must(c.fake.Tracker().List(resource, resource.GroupVersion().WithKind(reflect.TypeFor[T]().Name()), "")).(*unstructured.UnstructuredList).Items {
		var typed T
		must(0, runtime.DefaultUnstructuredConverter.FromUnstructuredWithValidation(object.Object, &typed, true))
		want(c.t, "faults in a name", validation.IsDNS1123Subdomain(object.GetName()), nil)
		want(c.t, "faults in labels", len(metavalidation.ValidateLabels(object.GetLabels(), nil)), 0)
		objects[object.GetName()] = typed
	}
	return objects
}

func (c *cluster) labels(node string) map[string]string {
	return all[corev1.Node](c, controller.Nodes)[node].Labels
}

func (c *cluster) levels() string {
	return fmt.Sprint(all[kueue.Topology](c, controller.Topologies)["measured"].Spec.Levels)
}

// pass returns the changes that one makes, as in "patch nodes".
func (c *cluster) pass(tree *mirror.Copy) (changes []string, err error) {
	before := len(c.fake.Actions())
	err = c.Reconcile(c.t.Context(), tree)
	for _, action := range c.fake.Actions()[before:] {
		if verb := action.GetVerb(); verb != "get" && verb != "list" {
			changes = append(changes, verb+" "+action.GetResource().Resource)
		}
	}
	return changes, err
}

func (c *cluster) usedRights() (rights []string) {
	for _, action := range c.fake.Actions() {
		rights = append(rights, action.GetVerb()+" "+action.GetResource().Group+"/"+action.GetResource().Resource)
	}
	return slices.Compact(slices.Sorted(slices.Values(rights)))
}

func copyOf(t *testing.T, f *treetest.Fleet) *mirror.Copy { return &mirror.Copy{Tree: f.Tree(t)} }

func twoSites() *treetest.Fleet { return treetest.Even([]string{"site", "rack"}, 2, 2, 2) }

func TestNodesThatExistAreLabelledAndDescribedToKueueAndVolcano(t *testing.T) {
	nodes := nodesNamed("h1-1-1", "by-host-name", "by-address", "in-a-subnet")
	nodes[1].Labels[corev1.LabelHostname] = "h1-1-2"
	nodes[2].Status.Addresses = []corev1.NodeAddress{{Type: corev1.NodeInternalIP, Address: "10.0.3.11"}}
	nodes[3].Status.Addresses = []corev1.NodeAddress{{Type: corev1.NodeInternalIP, Address: "10.0.3.99"}}
	c, tree := newCluster(t, nodes...), copyOf(t, twoSites())
	must(c.pass(tree))

	want(t, "nodes", len(all[corev1.Node](c, controller.Nodes)), len(nodes))
	want(t, "labels", c.labels("by-address"), map[string]string{
		"topology.kubernetes.io/zone": "z1", "tracecluster/site": "site-2", "tracecluster/rack": "rack-2-2",
		"tracecluster/cluster": "c6", "tracecluster/tier-1": "c4", "tracecluster/tier-2": "c6",
	})
	want(t, "labels of a node that is no host", c.labels("in-a-subnet"), nodes[3].Labels)
	want(t, "Kueue's levels", c.levels(), "[{tracecluster/site} {tracecluster/rack} {kubernetes.io/hostname}]")
	hyperNodes := map[string]string{}
	for name, h := range all[volcano.HyperNode](c, controller.HyperNodes) {
		name = strings.TrimPrefix(name, "tracecluster-")
		hyperNodes[name] = fmt.Sprint(h.Spec.Tier, " ", h.Spec.TierName)
		for _, member := range h.Spec.Members {
			hyperNodes[name] += fmt.Sprint(" ", member.Type, ":", strings.TrimPrefix(member.Selector.ExactMatch.Name, "tracecluster-"))
		}
	}
	want(t, "HyperNodes", hyperNodes, map[string]string{
		"rack-1-1": "1 rack Node:by-host-name Node:h1-1-1", "rack-2-2": "1 rack Node:by-address",
		"site-1": "2 site HyperNode:rack-1-1", "site-2": "2 site HyperNode:rack-2-2", "c0": "3 tier-0 HyperNode:site-1 HyperNode:site-2",
	})
	want(t, "a second pass", must(c.pass(tree)), nil)
}

func TestEveryNameIsValidAndDistinct(t *testing.T) {
	f := treetest.Awkward()
	c := newCluster(t)
	for _, h := range f.Hosts {
		add(c, controller.Nodes, &nodesNamed(h.ID)[0])
	}
	must(c.pass(copyOf(t, f)))
	racks := map[string]bool{}
	for _, node := range all[corev1.Node](c, controller.Nodes) {
		racks[node.Labels["tracecluster/rack"]] = true
	}
	want(t, "racks", len(racks), len(treetest.AwkwardNames))
	want(t, "HyperNodes", len(all[volcano.HyperNode](c, controller.HyperNodes)), 1+len(treetest.AwkwardNames))
}

// changeEverything forgets a site's hosts, moves the others' names down a tier, and makes two passes.
func changeEverything(c *cluster) error {
	f := treetest.Even([]string{"hall", "site", "rack"}, 1, 1, 2, 2)
	for _, leaf := range f.Result.Leaves() {
		for i, host := range leaf.Hosts {
			leaf.Hosts[i] = "h" + host[len("h1-"):]
			f.Labels[leaf.Hosts[i]] = treeapi.Labels{"cabinet": f.Labels[host]["rack"]}
		}
	}
	_, first := c.pass(copyOf(c.t, f))
	_, second := c.pass(copyOf(c.t, f))
	return errors.Join(first, second)
}

func TestAForgottenHostLosesItsLabelsAndTheChartGrantsJustTheRightsThatAreUsed(t *testing.T) {
	c := newCluster(t, nodesNamed("h1-1-1", "h1-2-1", "h2-1-1")...)
	must(c.pass(copyOf(t, twoSites())))
	must(0, changeEverything(c))
	want(t, "labels", c.labels("h2-1-1"), map[string]string{"topology.kubernetes.io/zone": "z1"})
	want(t, "a level that is gone", c.labels("h1-1-1")["tracecluster/site"], "")
	want(t, "Kueue's levels", c.levels(), "[{tracecluster/tier-1} {tracecluster/tier-2} {tracecluster/cabinet} {kubernetes.io/hostname}]")
	want(t, "HyperNodes", len(all[volcano.HyperNode](c, controller.HyperNodes)), 5)
	want(t, "rights", c.usedRights(), rightsOf(t, everything))

	c.fake.ClearActions()
	c.DryRun = true
	must(c.pass(copyOf(t, twoSites())))
	want(t, "rights in a dry run", c.usedRights(), rightsOf(t, dryRun))
	want(t, "rights by default", rightsOf(t, ""), []string{"list /nodes", "patch /nodes"})
}

func TestATopologyInUseKeepsItsLevelsAndItsNodes(t *testing.T) {
	c := newCluster(t, nodesNamed("h1-1-1", "h1-2-1")...)
	must(c.pass(copyOf(t, twoSites())))
	add(c, controller.ResourceFlavors, &kueue.ResourceFlavor{
		ObjectMeta: metav1.ObjectMeta{Name: "gpus"}, Spec: kueue.ResourceFlavorSpec{TopologyName: new(kueue.TopologyReference("measured"))},
	})
	before := c.levels()
	if err := changeEverything(c); err == nil || !strings.Contains(err.Error(), "ResourceFlavor gpus") {
		t.Errorf("got %v", err)
	}
	want(t, "Kueue's levels", c.levels(), before)
	want(t, "labels", c.labels("h1-1-1")["tracecluster/rack"]+" "+c.labels("h1-1-1")["tracecluster/cabinet"], "rack-1-1 rack-1-1-1")
}

func TestNothingIsRemovedWhileTheServerIsAwayOrHasLostTheFleet(t *testing.T) {
	c := newCluster(t, nodesNamed("h1-1-1", "h1-2-1", "h2-1-1")...)
	must(c.pass(copyOf(t, twoSites())))
	for cause, tree := range map[string]*mirror.Copy{
		"until the server is back": {Tree: treetest.Even([]string{"site", "rack"}, 1, 2, 1).Tree(t), Err: io.EOF},
		"none of the 3 nodes":      copyOf(t, &treetest.Fleet{Result: &clustering.Result{}}),
		"2 of the 3 labelled":      copyOf(t, treetest.Even([]string{"site", "rack"}, 1, 1, 1)),
	} {
		if changes, err := c.pass(tree); len(changes) > 0 || err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, %v", cause, changes, err)
		}
	}
}

// Both servers are stand-ins on loopback, so that the program's own clients make the calls.
func TestTheProgramLabelsANodeAndImportsItsZone(t *testing.T) {
	document, calls := twoSites().Tree(t).Document(), make(chan string, 10)
	servers := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch r.URL.Path {
		case "/v1/topology":
			must(0, json.NewEncoder(w).Encode(document))
		case "/api/v1/nodes":
			must(0, json.NewEncoder(w).Encode(corev1.NodeList{TypeMeta: metav1.TypeMeta{APIVersion: "v1", Kind: "NodeList"}, Items: nodesNamed("h2-1-1")}))
		default:
			calls <- fmt.Sprintf("%s %s %s", r.Method, r.URL.Path, must(io.ReadAll(r.Body)))
			fmt.Fprint(w, `{"apiVersion":"v1","kind":"Node"}`)
		}
	}))
	defer servers.Close()
	kubeconfig := filepath.Join(t.TempDir(), "config")
	must(0, os.WriteFile(kubeconfig, fmt.Appendf(nil, "{current-context: a, contexts: [{name: a, context: {cluster: a}}], clusters: [{name: a, cluster: {server: %q}}]}", servers.URL), 0o600))
	cmd := controller.NewCommand()
	cmd.SetErr(t.Output())
	cmd.SetArgs([]string{"--once", "--server", servers.URL, "--kubeconfig", kubeconfig, "--import", "zone=topology.kubernetes.io/zone"})
	must(0, cli.Execute(t.Context(), cmd))
	<-calls // for the revision
	want(t, "calls", []string{<-calls, <-calls}, []string{
		`PATCH /api/v1/nodes/h2-1-1 {"metadata":{"labels":{"tracecluster/cluster":"c5","tracecluster/rack":"rack-2-1","tracecluster/site":"site-2","tracecluster/tier-1":"c4","tracecluster/tier-2":"c5"}}}`,
		`POST /v1/labels {"hosts":{"h2-1-1":{"zone":"z1"}},"source":"kubernetes"}`,
	})
}
