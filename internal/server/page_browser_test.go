package server_test

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler"
	"github.com/tracecluster/tracecluster/internal/scheduler/audit"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/server/web"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

const scriptHost = "<script>alert(1)</script>"

var awkwardHosts = []string{scriptHost, ".", "..", "a/b", `"><img src=x onerror=alert(2)>`, "50% +1 #2 &id=3", strings.Repeat("w", 255)}

// A browser is a tab of headless Chromium, which can reach nothing but loopback.
type browser struct {
	t   *testing.T
	tab context.Context

	mu     sync.Mutex
	faults []string
}

// openBrowser fails the test on any console message, dialog, or request for more than a document.
func openBrowser(t *testing.T) *browser {
	t.Helper()
	ctx, stop := context.WithTimeout(t.Context(), 3*time.Minute)
	ctx, quit := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium")), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.WindowSize(1280, 900),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	tab, closeTab := chromedp.NewContext(ctx)
	b := &browser{t: t, tab: tab}
	t.Cleanup(func() {
		closeTab()
		quit()
		stop()
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, fault := range b.faults {
			t.Error(fault)
		}
	})
	check(t, chromedp.Listen(tab, func(event any) {
		if fault := faultOf(event); fault != "" {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.faults = append(b.faults, fault)
		}
		if _, isDialog := event.(*page.EventJavascriptDialogOpening); isDialog {
			stop() // or it would hold the test up
		}
	}))
	return b
}

func faultOf(event any) string {
	switch e := event.(type) {
	case *page.EventJavascriptDialogOpening:
		return "a dialog opened: " + e.Message
	case *runtime.EventConsoleAPICalled, *runtime.EventExceptionThrown:
		return fmt.Sprintf("a script ran: %+v", e)
	case *log.EventEntryAdded:
		if e.Entry.Level == "error" || e.Entry.Level == "warning" {
			return "the console says: " + e.Entry.Text
		}
	case *network.EventRequestWillBeSent:
		if e.Type != network.ResourceTypeDocument && !strings.HasPrefix(e.Request.URL, "data:") {
			return "a page fetched " + e.Request.URL
		}
	}
	return ""
}

// follow takes a step that loads a page, and checks its heading.
func (b *browser) follow(step chromedp.Action[chromedp.Void], heading string) {
	b.t.Helper()
	_, err := chromedp.RunResponse(b.tab, step)
	check(b.t, err)
	if got := evaluate[string](b, `document.querySelector("h1").textContent`); got != heading {
		b.t.Fatalf("the heading is %q, want %q", got, heading)
	}
}

func evaluate[T any](b *browser, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.tab, chromedp.Evaluate[T](expression))
	check(b.t, err)
	return value
}

func (b *browser) wantText(texts ...string) {
	b.t.Helper()
	shown := evaluate[string](b, "document.body.textContent")
	for _, text := range texts {
		if !strings.Contains(shown, text) {
			b.t.Errorf("the page lacks %q:\n%s", text, shown)
		}
	}
}

func (b *browser) wantToFit() {
	b.t.Helper()
	if evaluate[bool](b, "document.documentElement.scrollWidth > innerWidth") {
		b.t.Errorf("%s is wider than its window", evaluate[string](b, "location.href"))
	}
}

func linkTo(within, page, id string) chromedp.CSS {
	return chromedp.CSS(fmt.Sprintf(`%s a[href="/ui/%s?id=%s"]`, within, page, url.QueryEscape(id)))
}

func awkwardNetwork(t *testing.T) *netsim.Network {
	t.Helper()
	renamed := slices.Clone(placements)
	for i, host := range awkwardHosts {
		renamed[i].Host = host
	}
	network, err := netsim.New(topology, renamed, netsim.Config{})
	check(t, err)
	return network
}

func TestInABrowser(t *testing.T) {
	t.Parallel()
	b, network := openBrowser(t), awkwardNetwork(t)
	s := startWith(t, tempFile(t), server.Config{Token: adminToken, Settings: scheduler.Settings{Audits: scheduler.Audits{Budget: audit.DefaultBudget}}})
	f := newFleet(s, network)
	f.join(f.hosts...)
	settled := s.await(isSettled)
	s.call("POST", "/v1/reports", adminToken, nil)
	eventually(t, "an audit", func() bool { return len(get[api.ReportList](s, "/v1/reports").Reports) > 0 })
	overview, cluster := fmt.Sprintf("12 hosts in %d clusters", len(settled.Clusters)), s.clusterOf(url.PathEscape(scriptHost))

	// From the overview to a cluster to a host, and to another by searching.
	b.follow(chromedp.Navigate(s.url), "Sign in")
	b.follow(chromedp.SendKeys(chromedp.CSS("#token"), s.token(api.RoleReader).Secret+kb.Enter), overview)
	b.follow(chromedp.Click(chromedp.CSS(`nav a[href="/ui/quality"]`)), overview)
	b.wantText("95% interval", "fcr over time")
	b.follow(chromedp.Click(linkTo(".tree", "cluster", cluster)+" rect"), "Cluster "+cluster)
	b.follow(chromedp.Click(linkTo("#members", "host", scriptHost)), scriptHost)
	b.wantText("Why it is in "+cluster, "The nearest router that it shares", "The measured RTT to")
	b.follow(chromedp.SendKeys(chromedp.CSS("[name=q]"), "<script>"+kb.Enter), "Search for <script>")
	b.follow(chromedp.Click(linkTo("table", "host", scriptHost)), scriptHost)

	// Every kind of page, and every awkward id, on a telephone.
	check(t, chromedp.Do(b.tab, chromedp.EmulateViewport(360, 740)))
	for _, host := range awkwardHosts {
		b.follow(chromedp.Navigate(s.url+"/ui/hosts"), "Hosts")
		b.wantToFit()
		b.follow(chromedp.Click(linkTo("table", "host", host)), host)
		b.wantToFit()
	}
	for path, heading := range map[string]string{
		"/": overview, "/ui/clusters": fmt.Sprint(len(settled.Clusters), " clusters"), "/ui/cluster?id=" + cluster: "Cluster " + cluster,
		"/ui/quality": overview, "/ui/agents": "Agent health", "/ui/exports": "Exports", "/ui/api": "API reference",
	} {
		b.follow(chromedp.Navigate(s.url+path), heading)
		b.wantToFit()
	}
	b.follow(chromedp.Click(chromedp.CSS(".sign-out button")), "Sign in")

	b.follow(chromedp.Navigate(writeReportFile(t, network)), overview)
	b.wantText(append([]string{"The fcr is unknown"}, awkwardHosts...)...)
	b.wantToFit()
	if !evaluate[bool](b, `[...document.querySelectorAll("a[href]")].every(a => document.querySelector(a.getAttribute("href")))`) {
		t.Error("a link in the file leads nowhere")
	}
}

// writeReportFile returns the file's URL.
func writeReportFile(t *testing.T, network *netsim.Network) string {
	t.Helper()
	evidence, err := network.Evidence()
	check(t, err)
	result, err := clustering.Run(t.Context(), evidence, clustering.Options{}, network.Probe)
	check(t, err)
	report, err := audit.Run(t.Context(), audit.Plan{}, audit.Contender{Result: result}, nil, nil, nil)
	check(t, err)
	file, err := os.Create(filepath.Join(t.TempDir(), "report.html"))
	check(t, err)
	check(t, web.WriteFile(file, result, nil, report, []string{scriptHost}))
	check(t, file.Close())
	return "file://" + file.Name()
}
