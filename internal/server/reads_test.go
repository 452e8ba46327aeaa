package server_test

import (
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

func TestAHostIDMayBeAnyText(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, database string) {
		s := start(t, database)
		ids := []string{"a/b", "/", "100%", "%2F", "a%20b", "a b", "a+b", "a,b;c=d", "?x#y", "..", ".", "<script>alert(1)</script>", `"; --`, "東京"}
		for _, id := range ids {
			s.upload(pingBetween(id, "hub", 1))
		}
		s.await(isSettled)
		for _, id := range ids {
			path := "/v1/hosts/" + strings.ReplaceAll(url.PathEscape(id), ".", "%2E") + "/cluster"
			if got := s.call("GET", path, adminToken, nil); got.status != 200 || strings.Contains(got.body, "<") {
				t.Errorf("%q: got %d %s", id, got.status, got.body)
			}
			if id == "." || id == ".." {
				continue // the generated client takes these for steps in the path
			}
			resp, err := s.admin.GetHostClusterWithResponse(t.Context(), id)
			if err != nil || resp.JSON200.Host != id || resp.JSON200.Cluster == "" || resp.JSON200.Version == 0 {
				t.Errorf("%q: got %+v, %v", id, resp, err)
			}
		}

		var listed []string
		for params := (api.ListHostsParams{Limit: new(2)}); params.After == nil || *params.After != ""; {
			resp, err := s.admin.ListHostsWithResponse(t.Context(), &params)
			check(t, err)
			for _, host := range resp.JSON200.Hosts {
				listed = append(listed, host.ID)
			}
			params.After = &resp.JSON200.Next
		}
		if want := slices.Sorted(slices.Values(append(ids, "hub"))); !slices.Equal(listed, want) {
			t.Errorf("the pages list %q, want %q", listed, want)
		}
	})
}

func TestClustersCanBeListedWithoutTheirMembers(t *testing.T) {
	t.Parallel()
	s := start(t, tempFile(t))
	s.upload(pingBetween("a", "b", 1))
	s.await(isSettled)
	resp, err := s.admin.ListClustersWithResponse(t.Context(), &api.ListClustersParams{Members: new(false)})
	check(t, err)
	if got := resp.JSON200.Clusters; len(got) != 1 || got[0].Size != 2 || got[0].Hosts != nil {
		t.Errorf("got %+v", got)
	}
	if got := s.clustering().Clusters[0].Hosts; !slices.Equal(got, []string{"a", "b"}) {
		t.Errorf("the next reader got the members %v", got)
	}
}
