package web

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"golang.org/x/net/html"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/chart"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/watchapi"
	"github.com/tracecluster/tracecluster/measure"
)

// A fakeDatabase stands in for the database. The server's tests draw pages from a real one.
type fakeDatabase struct {
	reports []api.Report
	details map[string]api.HostDetail
	err     error
	calls   int
}

func (r *fakeDatabase) call() error { r.calls++; return r.err }

func (r *fakeDatabase) Incidents(context.Context, int) ([]incident.Incident, error) {
	return nil, r.call()
}

func (r *fakeDatabase) Incident(context.Context, string) (incident.Incident, error) {
	return incident.Incident{}, r.call()
}

func (r *fakeDatabase) History(context.Context, string, time.Duration) (watchapi.History, error) {
	return watchapi.History{}, r.call()
}

func (r *fakeDatabase) Routers(context.Context) ([]watchapi.Router, error) { return nil, r.call() }

func (r *fakeDatabase) CountHosts(context.Context) (HostCounts, error) { return HostCounts{}, r.call() }

func (r *fakeDatabase) Reports(context.Context, int) ([]api.Report, error) {
	return r.reports, r.call()
}

func (r *fakeDatabase) Hosts(context.Context, HostQuery) ([]api.Host, error) { return nil, r.call() }

func (r *fakeDatabase) LatestReport(context.Context) (api.Report, error) {
	if len(r.reports) == 0 {
		return api.Report{}, problem.NotFound("no report")
	}
	return r.reports[0], r.call()
}

func (r *fakeDatabase) Host(_ context.Context, id string) (api.HostDetail, error) {
	detail := r.details[id]
	detail.Host.ID, detail.Host.State = id, api.HostImported
	return detail, r.call()
}

// byLeaf estimates 1 ms within a leaf, and 50 ms between leaves.
type byLeaf struct{ *tree.Lookup }

func (e byLeaf) RTT(from, to string) (clustering.Estimate, error) {
	if e.Leaf(from) == e.Leaf(to) {
		return clustering.Estimate{Host: to, RTT: measure.Millis(1)}, nil
	}
	return clustering.Estimate{Host: to, RTT: measure.Millis(50)}, nil
}

func (byLeaf) Nearest(string, int) ([]clustering.Estimate, error) { return nil, nil }

// fleetOf has a root "c0" with leaves "c1", "c2"... of the given sizes, whose hosts are "h0", "h1"...
func fleetOf(r Database, sizes ...int) Fleet {
	t := tree.Tree{Algorithm: "tr-refined", Clusters: []tree.Cluster{{ID: "c0"}}}
	for i, size := range sizes {
		leaf := tree.Cluster{ID: fmt.Sprint("c", i+1), Parent: "c0", Tier: 1, Size: size}
		for range size {
			leaf.Hosts = append(leaf.Hosts, fmt.Sprint("h", t.Clusters[0].Size))
			t.Clusters[0].Size++
		}
		t.Clusters = append(t.Clusters, leaf)
	}
	lookup := t.Lookup()
	return Fleet{Tree: t, Lookup: lookup, Estimates: byLeaf{lookup}, Version: 1, Settled: true, Database: r}
}

// A shown page is one as a browser reads it.
type shown struct {
	*httptest.ResponseRecorder
	t    *testing.T
	root *html.Node
}

func show(t *testing.T, fleet Fleet, url string) shown {
	t.Helper()
	w := httptest.NewRecorder()
	if err := Serve(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, url, nil), fleet); err != nil {
		t.Fatalf("%s: %v", url, err)
	}
	root, err := html.Parse(strings.NewReader(w.Body.String()))
	if err != nil {
		t.Fatal(err)
	}
	return shown{w, t, root}
}

// texts returns the words in each element of a kind.
func (s shown) texts(element string) (texts []string) {
	for n := range s.root.Descendants() {
		if n.Type != html.ElementNode || n.Data != element {
			continue
		}
		var words []string
		for inner := range n.Descendants() {
			if inner.Type == html.TextNode {
				words = append(words, strings.Fields(inner.Data)...)
			}
		}
		texts = append(texts, strings.Join(words, " "))
	}
	return texts
}

func (s shown) want(element string, parts ...string) {
	s.t.Helper()
	got := strings.Join(s.texts(element), "\n")
	for _, part := range parts {
		if !strings.Contains(got, part) {
			s.t.Errorf("no <%s> has %q:\n%s", element, part, got)
		}
	}
}

func (s shown) next() string {
	if match := regexp.MustCompile(`rel="next" href="([^"#]+)`).FindStringSubmatch(s.Body.String()); match != nil {
		return html.UnescapeString(match[1])
	}
	return ""
}

func audited(day int, fcr *float64) api.Report {
	score := api.Score{Algorithm: "tr-refined", Clusters: 2, Alone: 0.25, ProbesPerHost: 31, FCR: fcr}
	if fcr != nil {
		score.FCRLow, score.FCRHigh, score.IntraMS = new(*fcr-0.05), new(*fcr+0.05), new(4.5)
	}
	return api.Report{Version: 1, CreatedAt: time.Date(2026, 1, day, 0, 0, 0, 0, time.UTC), Served: score}
}

func TestEveryPageIsDrawnWithAndWithoutDataAndDatabase(t *testing.T) {
	for _, r := range []Database{nil, &fakeDatabase{}, &fakeDatabase{reports: []api.Report{audited(1, new(0.1))}}} {
		empty := Fleet{Lookup: tree.Tree{}.Lookup(), Estimates: new(clustering.Estimates), Database: r}
		unestimated := fleetOf(r, 3, 1)
		unestimated.Estimates = new(clustering.Estimates)
		for _, fleet := range []Fleet{empty, unestimated, fleetOf(r, 3, 1), fleetOf(r, 1)} {
			for path := range views {
				for _, id := range []string{"c0", "c1", "c2", "h0", "h3"} {
					page := show(t, fleet, path+"?id="+id)
					if body := page.Body.String(); len(page.texts("h1")) != 1 || strings.Contains(body, "NaN") || strings.Contains(body, "ZgotmplZ") {
						t.Fatalf("%s?id=%s:\n%s", path, id, body)
					}
				}
			}
		}
	}
}

func TestThePolicyAllowsThePagesOwnStyleAndNoScript(t *testing.T) {
	page := show(t, fleetOf(nil, 2), "/ui/quality")
	_, sheet, _ := strings.Cut(page.Body.String(), "<style>")
	sheet, _, _ = strings.Cut(sheet, "</style>")
	sum, got := sha256.Sum256([]byte(sheet)), page.Header().Get("Content-Security-Policy")
	if !strings.HasPrefix(got, "default-src 'none';") || !strings.Contains(got, base64.StdEncoding.EncodeToString(sum[:])) || strings.Contains(got, "script") {
		t.Errorf("the policy is %s", got)
	}
}

func TestAnFCRComesWithItsCompanionsAndAnUnknownIsNotZero(t *testing.T) {
	report := audited(1, new(0.1))
	report.Baselines = []api.Score{{Algorithm: "gnp", Clusters: 2, ProbesPerHost: 20}}
	report.ByCluster = []api.ClusterScore{{ID: "c2", FCR: new(0.0), IntraMS: new(0.25), ProbesPerHost: 7}}
	fleet := fleetOf(&fakeDatabase{reports: []api.Report{report}}, 3, 2)
	show(t, fleet, "/ui/quality").want("tr", "tr-refined served 0.100 0.050 to 0.150 2 25% 4.5 ms 31.0", "gnp unknown 2 0% unknown 20.0")
	show(t, fleet, "/ui/clusters?by=fcr").want("tr", "c2 2 0.000 0.25 ms unknown unknown unknown 7.0\nc1 3 unknown unknown")

	report = audited(1, nil)
	report.Unknown = "Imported hosts are never probed."
	show(t, fleetOf(&fakeDatabase{reports: []api.Report{report}}, 3, 2), "/ui/quality").want("main", "False clustering rate unknown", "Intra unknown", report.Unknown)
}

func TestTheTrendBreaksAtAnAuditWithoutAnFCR(t *testing.T) {
	line := newTrend([]api.Report{audited(5, new(0.1)), audited(4, new(0.3)), audited(3, nil), audited(1, new(0.2))}).Lines[0]
	if got, want := line.Path, "M0.9800 0.7500L0.7400 0.2500"; got != want || len(line.Points) != 3 {
		t.Errorf("got %d points on %s, want 3 on %s", len(line.Points), got, want)
	}
}

func TestTheHeatMapHasABlockLevelWithEachCluster(t *testing.T) {
	fleet := fleetOf(nil, 3, 1)
	c := newTreeChart(fleet.root(), fleet.Estimates)
	near, far := "M0 0h3M0 1h3M0 2h3M3 3h1", "M3 0h1M3 1h1M3 2h1M0 3h3"
	if c.Heat.Paths[1] != near || c.Heat.Paths[chart.Shades] != far {
		t.Errorf("the shades are %q", c.Heat.Paths)
	}
	if len(c.Boxes) != 2 || c.Boxes[1].Y != chartHeight*3/4 || c.Boxes[1].Height != chartHeight/4 {
		t.Errorf("the boxes are %+v", c.Boxes)
	}
	show(t, fleet, "/ui/quality").want("figcaption", "All are estimates")
	if got := evenSample(fleetOf(nil, 60, 20).root(), 4); !slices.Equal(got, []string{"h10", "h30", "h50", "h70"}) {
		t.Errorf("the sample is %v", got)
	}
}

func TestNoPageGrowsWithTheFleet(t *testing.T) {
	const limit = 150_000
	for _, sizes := range [][]int{{100_000}, slices.Repeat([]int{400}, 250), slices.Repeat([]int{5}, 20_000)} {
		fleet := fleetOf(nil, sizes...)
		for _, url := range []string{"/", "/ui/quality", "/ui/clusters", "/ui/cluster?id=c0", "/ui/cluster?id=c1", "/ui/hosts", "/ui/host?id=h0"} {
			if page := show(t, fleet, url); page.Code != http.StatusOK || page.Body.Len() > limit {
				t.Errorf("%s with %d leaves: status %d, %d bytes", url, len(sizes), page.Code, page.Body.Len())
			}
		}
	}
}

func TestPagingMeetsEveryHostOnce(t *testing.T) {
	fleet := fleetOf(nil, 200, 50)
	for path, element := range map[string]string{"/ui/cluster": "li", "/ui/hosts": "td"} {
		var met []string
		for query := "?id=c0"; query != ""; {
			page := show(t, fleet, path+query)
			met = append(met, slices.DeleteFunc(page.texts(element), func(text string) bool { return !strings.HasPrefix(text, "h") })...)
			query = page.next()
		}
		if !slices.Equal(met, fleet.root().Members()) {
			t.Errorf("%s lists %v", path, met)
		}
	}
	show(t, fleet, "/ui/cluster?id=c0&members=99999999999999999999").want("nav", "241 to 250 of 250")
	show(t, fleet, "/ui/cluster?id=c0&members=-1").want("nav", "1 to 120 of 250")
}

func traceThrough(addrs ...string) []measure.Trace {
	trace := measure.Trace{Target: netip.MustParseAddr(addrs[len(addrs)-1]), Reached: true}
	for i, addr := range addrs {
		trace.Hops = append(trace.Hops, measure.Hop{TTL: i + 1, Replies: []measure.Reply{{Addr: netip.MustParseAddr(addr), RTT: measure.Millis(float64(i + 1))}}})
	}
	return []measure.Trace{trace}
}

func TestAHostsPageSaysWhyItIsWhereItIs(t *testing.T) {
	ping := func(to string, ms float64) measure.Ping {
		return measure.Ping{TargetHost: to, MinRTT: measure.Millis(ms)}
	}
	report := audited(1, new(0.1))
	home := api.Host{PublicAddr: netip.MustParseAddr("198.51.100.1")}
	report.WorstHosts = []api.HostScore{{Host: "h0", Cluster: "c1", FCR: 0.5, NearerCluster: "c2"}}
	fleet := fleetOf(&fakeDatabase{reports: []api.Report{report}, details: map[string]api.HostDetail{
		"h0": {
			Host:   home,
			Traces: traceThrough("192.168.1.1", "203.0.113.1", "203.0.113.2", "203.0.113.99"),
			Pings:  []measure.Ping{ping("h1", 2), ping("h2", 9), ping("h3", 5), ping("h4", 40), ping("gone", 1), {TargetHost: "h4"}},
		},
		"h1":   {Traces: traceThrough("192.168.1.1", "203.0.113.7", "203.0.113.2", "203.0.113.99")},
		"h2":   {Host: home, Traces: traceThrough("192.168.1.1", "203.0.113.8", "203.0.113.99")},
		"lost": {Reason: "nothing answered its probes"},
	}}, 3, 2)

	fleet.root().Routers = []netip.Addr{netip.MustParseAddr("192.168.1.1")}
	page := show(t, fleet, "/ui/host?id=h0")
	page.want("p",
		"the same public address as h2",
		"shares with them is 203.0.113.2 , at hop 3 and 3.0 ms away", "to 2 fellows is 2.0 ms to 9.0 ms",
		"2 hosts outside the cluster it is 5.0 ms to 40.0 ms, and the nearest is h3", "farther than 1 of those", "nearer to c2")
	// Neither a home router nor the target is evidence.
	if got := page.texts("tbody"); len(got) != 1 || got[0] != "203.0.113.2 3 3.0 ms 1 of 2" {
		t.Errorf("the shared routers are %q", got)
	}
	show(t, fleet, "/ui/host?id=lost").want("section", "Why it is in no cluster Nothing answered its probes.")
}

func TestSearchFindsAClusterByItsIDOrItsRouter(t *testing.T) {
	fleet := fleetOf(&fakeDatabase{}, 3, 2)
	fleet.Tree.Clusters[2].Routers = []netip.Addr{netip.MustParseAddr("2001:db8::1")}
	for _, text := range []string{"C2", "2001:DB8:0::1"} {
		if got := show(t, fleet, "/ui/hosts?q="+text).texts("tbody"); len(got) != 1 || got[0] != "c2 1 2" {
			t.Errorf("%s finds %q", text, got)
		}
	}
}

func TestAFailingDatabaseIsAskedOnceAndItsErrorIsNotShown(t *testing.T) {
	r := &fakeDatabase{reports: []api.Report{audited(1, new(0.1))}, err: errors.New("password=hunter2")}
	page := show(t, fleetOf(r, 3, 2), "/ui/quality")
	page.want("main", "The database does not answer", "5 hosts in 2 clusters", "False clustering rate unknown")
	if r.calls != 1 || strings.Contains(page.Body.String(), "hunter2") {
		t.Errorf("it was asked %d times for\n%s", r.calls, page.Body)
	}
}

func TestTheReferenceHasEveryOperationAndSchema(t *testing.T) {
	spec, err := openapi3.NewLoader().LoadFromData([]byte(api.OpenAPI))
	if err != nil {
		t.Fatal(err)
	}
	page := show(t, Fleet{}, "/ui/api")
	for path, item := range spec.Paths.Map() {
		for method := range item.Operations() {
			page.want("summary", strings.ToLower(method)+" "+path+" ")
		}
	}
	for name, schema := range spec.Components.Schemas {
		page.want("h3", name+" ")
		for property := range schema.Value.Properties {
			page.want("dt", property)
		}
	}
	page.want("dt", "hops[].replies[].addr", "id path")
}
