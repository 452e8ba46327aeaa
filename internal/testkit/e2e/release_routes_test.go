//go:build release

package e2e

import (
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
)

// These are the routes that no OpenAPI file describes, in an order in which
// they succeed. HOST and CLUSTER stand for ids that the server knows.
var (
	pageRoutes = []string{
		"GET /ui/clusters", "GET /ui/cluster?id=CLUSTER", "GET /ui/hosts", "GET /ui/host?id=HOST", "GET /ui/agents",
		"GET /ui/exports", "GET /ui/exports/ansible", "GET /ui/api",
		"GET /ui/sign-in?token=" + token, "POST /ui/sign-in", "POST /ui/sign-out",
	}
	nodeRoutes = []string{
		"GET /healthz", "GET /readyz", "GET /v1/node", "GET /v1/links", "GET /v1/owners/a",
		"PUT /v1/keys/a", "GET /v1/keys/a", "DELETE /v1/keys/a",
		"POST /v1/multicast/a", "GET /v1/multicast/a?wait=0s",
		"PUT /v1/objects/a", "GET /v1/objects/a", "POST /v1/messages/a", "GET /v1/messages/a?wait=0s", "DELETE /v1/objects/a",
	}
)

// statusOf calls a route, and follows no redirect. What it posts is the sign-in form.
func statusOf(t *testing.T, url, route, bearer string) int {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	var body string
	if method == http.MethodPost {
		body = "token=" + token
	}
	client := &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	status, _ := request(t, client, method, url+path, body, http.Header{
		"Authorization": {"Bearer " + bearer}, "Content-Type": {"application/x-www-form-urlencoded"},
	})
	return status
}

// compareRoutes wants each route that the release has to end with the same status today.
func (u upgrade) compareRoutes(t *testing.T, routes []string, released, current func(route string) int) {
	t.Helper()
	for _, route := range routes {
		switch was, is := released(route), current(route); {
		case was == http.StatusNotFound || was == http.StatusMethodNotAllowed:
			if u.newest {
				t.Errorf("%s: the newest release answers %d, so there is nothing to compare", route, was)
			}
		case is != was:
			t.Errorf("%s: the release answers %d, and the working tree %d", route, was, is)
		}
	}
}

// serveTowns starts a server with imported hosts, and returns its URL and a
// replacer of HOST and CLUSTER.
func (c checkout) serveTowns(t *testing.T) (url string, ids *strings.Replacer) {
	t.Helper()
	_, url = c.serve(t, filepath.Join(t.TempDir(), "towns.db"))
	c.importFile(t, url, smallAtlasFile(t))
	cluster := awaitSettled(t, newClient(t, url, token, nil), smallFleet).Clusters[0]
	return url, strings.NewReplacer("HOST", cluster.Hosts[0], "CLUSTER", cluster.ID)
}

func (u upgrade) keepsServerRoutes(t *testing.T) {
	t.Parallel()
	oldURL, oldIDs := u.released.serveTowns(t)
	newURL, newIDs := u.current.serveTowns(t)
	u.compareRoutes(t, pageRoutes,
		func(route string) int { return statusOf(t, oldURL, oldIDs.Replace(route), token) },
		func(route string) int { return statusOf(t, newURL, newIDs.Replace(route), token) })

	// oasdiff shows that these are still described, and this that they are still
	// served. A bad token is refused before anything is looked up or changed.
	u.compareRoutes(t, u.released.describedRoutes(t),
		func(route string) int { return statusOf(t, oldURL, route, "unknown") },
		func(route string) int { return statusOf(t, newURL, route, "unknown") })
}

// describedRoutes lists the operations in openapi.yaml, with 1 for each parameter of a path.
func (c checkout) describedRoutes(t *testing.T) (routes []string) {
	t.Helper()
	description, err := openapi3.NewLoader().LoadFromFile(c.openAPI())
	check(t, err)
	for path, item := range description.Paths.Map() {
		for method := range item.Operations() {
			routes = append(routes, method+" "+pathParameter.ReplaceAllString(path, "1"))
		}
	}
	slices.Sort(routes)
	return routes
}

var pathParameter = regexp.MustCompile(`\{\w+\}`)

func (u upgrade) keepsNodeRoutes(t *testing.T) {
	t.Parallel()
	start := func(c checkout) func(route string) int {
		server, ids := c.serveTowns(t)
		cmd := exec.CommandContext(t.Context(), c.node, "run", "--server", server, "--host", ids.Replace("HOST"),
			"--overlay", "can", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")
		url := launch(t, cmd, "TRACECLUSTER_TOKEN="+token).expect(servingAt)
		eventually(t, "the node to join", func() bool { return statusOf(t, url, "GET /readyz", token) != http.StatusServiceUnavailable })
		return func(route string) int { return statusOf(t, url, route, token) }
	}
	u.compareRoutes(t, nodeRoutes, start(u.released), start(u.current))
}
