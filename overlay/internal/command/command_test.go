package command

import (
	"encoding/json"
	"encoding/xml"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/problem"
)

// execute runs the command with some space-separated arguments, and returns its output.
func execute(t *testing.T, args string) (string, error) {
	t.Helper()
	var out strings.Builder
	root := New()
	root.SetArgs(strings.Fields(args))
	root.SetOut(&out)
	root.SetErr(io.Discard)
	err := cli.Execute(t.Context(), root)
	return out.String(), err
}

func TestAnExperimentPrintsOrPlots(t *testing.T) {
	const args = "simulate whirl --nodes 24 --clusters 3 --lookups 50 --algorithm tr --overlay whirl --whole-tree --locality 0,1 --format "
	outputs := make(map[string]string)
	for _, format := range []string{"csv", "json", "svg"} {
		out, err := execute(t, args+format)
		if err != nil {
			t.Fatal(err)
		}
		outputs[format] = out
	}
	var rows []struct {
		Overlay  string
		Locality float64
		Hops     json.Number
	}
	if err := json.Unmarshal([]byte(outputs["json"]), &rows); err != nil || len(rows) != 8 || rows[7].Overlay != "whirl" || rows[7].Locality != 1 {
		t.Fatalf("got %s (%v)", outputs["json"], err)
	}
	if lines := strings.Fields(outputs["csv"]); len(lines) != 9 || strings.Split(lines[8], ",")[7] != rows[7].Hops.String() {
		t.Errorf("a second run gave %s, not %v hops", outputs["csv"], rows[7].Hops)
	}
	var plot struct {
		Legend []string `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(outputs["svg"]), &plot); err != nil || len(plot.Legend) != 4 || plot.Legend[3] != "tr whirl distance" {
		t.Errorf("the plot has the legend %q (%v)", plot.Legend, err)
	}
}

func TestBadFlagsSayWhy(t *testing.T) {
	refusing := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		problem.Write(w, problem.New(http.StatusUnauthorized, "the token is not known"))
	}))
	defer refusing.Close()
	run := "run --listen 127.0.0.1:0 --http 127.0.0.1:0 --server " + refusing.URL
	for args, want := range map[string]string{
		"run --host a":                       "--server URL",
		run:                                  "--host ID",
		run + " --host a":                    `does not admit the host "a"`,
		run + " --host a --overlay ring":     "choose from whirl",
		run + " --host a --period 0":         "at least 10ms",
		run + " --host a --advertise a":      "--advertise is an IP address",
		run + " --host a --listen 127.0.0.1": "--listen: ",
		run + " --host a --http 127.0.0.1":   "--http: ",
		run + " --host a --max-disk lots":    "such as 512MiB",
		"get sha256:12 file":                 "64 hexadecimal",
		"put .":                              "is a folder",
		"simulate can --factor 0":            "--factor is not",
		"simulate load --nodes 16":           "--clusters is not",
		"simulate ring":                      `unknown command "ring"`,
		"simulate whirl --nodes 1":           "--nodes is not",
		"simulate whirl --lookups 0":         "--lookups is not",
		"simulate whirl --clusters 4000":     "--clusters is not",
		"simulate whirl --locality NaN":      "--locality is not",
		"simulate whirl --algorithm best":    `"best"`,
	} {
		if _, err := execute(t, args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %s", args, err, want)
		}
	}
}

func TestAnHTTPAddressBeyondLoopbackNeedsAToken(t *testing.T) {
	for _, test := range []struct{ addr, token, httpToken, want string }{
		{"127.0.0.1", "node", "", ""},
		{"::1", "node", "own", "own"},
		{"0.0.0.0", "node", "", "node"},
		{"192.0.2.1", "node", "own", "own"},
		{"::", "", " ", "give --http-token"},
	} {
		f := runFlags{server: &remote.Flags{Token: test.token}, httpToken: test.httpToken}
		got, err := f.tokenFor(net.ParseIP(test.addr))
		if err == nil && got != test.want || err != nil && !strings.HasSuffix(err.Error(), test.want) {
			t.Errorf("%+v: got %q, %v", test, got, err)
		}
	}
}
