package e2e

import (
	"errors"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

func (b binaries) theDemoReportsServesAndLeavesNothing(t *testing.T) {
	t.Parallel()
	const hosts = 100
	demo := launch(t, exec.CommandContext(t.Context(), b.server, "demo", "--listen", "127.0.0.1:0", "--hosts", strconv.Itoa(hosts)))
	url, token := demo.expect(`(http://\S+)/v1/clusters\n`), demo.expect(`TRACECLUSTER_TOKEN=(\S+)\n`)

	got := awaitSettled(t, newClient(t, url, token, nil), hosts)
	if printed := demo.expect(`\n  clusters +(\d+)`); printed != strconv.Itoa(len(got.Clusters)) || len(got.Clusters) < 5 {
		t.Errorf("it reports %s clusters and serves %d", printed, len(got.Clusters))
	}
	// Clusters drawn at random would score over 0.8.
	if fcr, err := strconv.ParseFloat(demo.expect(`fcr +([\d.]+)`), 64); err != nil || fcr > 0.25 {
		t.Errorf("the fcr is %v, %v", fcr, err)
	}

	wantTheDemosPage(t, demo)
	if verdict := demo.expect(`it reports loss\. (.*)\n`); verdict != "Its first suspect is that switch." {
		t.Error(verdict)
	}

	if status := demo.stop(os.Interrupt); status != 0 || strings.Contains(demo.String(), "level=") {
		t.Errorf("it should end with status 0, not %d, and no warning", status)
	}
	if left, err := os.ReadDir(demo.cmd.Dir); err != nil || len(left) > 0 {
		t.Errorf("it left %v, %v", left, err)
	}
}

// wantTheDemosPage follows the printed link, as a browser would.
func wantTheDemosPage(t *testing.T, demo *process) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, demo.expect(`(http://\S+/ui/sign-in\S+)\n`), nil)
	check(t, err)
	jar, err := cookiejar.New(nil)
	check(t, err)
	resp, err := (&http.Client{Jar: jar}).Do(req)
	check(t, err)
	first, err := io.ReadAll(resp.Body)
	check(t, errors.Join(err, resp.Body.Close()))
	if shown := resp.Request.URL.RequestURI(); shown != "/" {
		t.Errorf("the address bar would show %s", shown)
	}
	if !strings.Contains(string(first), `class="map"`) {
		t.Error("the first page has no map")
	}
	_, page := request(t, &http.Client{Jar: jar}, http.MethodGet, resp.Request.URL.String()+"ui/quality", "", nil)
	audited := demo.expect(`an fcr of ([\d.]+) .* where the true one is [\d.]+`)
	for _, want := range []string{"<dd>" + audited + "</dd>", "fcr over time", ">gnp", ">vivaldi"} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
}
