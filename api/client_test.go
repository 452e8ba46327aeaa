package api_test

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/api"
)

// listClusters calls a server that gives one fixed answer to the token "secret".
func listClusters(t *testing.T, status int, contentType, body string) (*api.ListClustersResponse, error) {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if got := r.Header.Get("Authorization"); got != "Bearer secret" {
			t.Errorf("Authorization is %q", got)
		}
		w.Header().Set("Content-Type", contentType)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}))
	defer server.Close()
	client, err := api.New(server.URL+"/behind/a/proxy", "secret\n", nil)
	if err != nil {
		t.Fatal(err)
	}
	return client.ListClustersWithResponse(t.Context(), nil)
}

func TestClientReturnsTheResult(t *testing.T) {
	resp, err := listClusters(t, http.StatusOK, "application/json", `{"version":7}`)
	if err != nil || resp.JSON200.Version != 7 {
		t.Errorf("got %+v, %v", resp, err)
	}
}

func TestClientTurnsFailuresIntoProblems(t *testing.T) {
	for body, want := range map[string]api.Problem{
		`{"detail":"no good","record":3}`: {Status: 400, Title: "Bad Request", Detail: "no good", Record: 3},
		`<h1>a proxy speaks</h1>`:         {Status: 502, Title: "Bad Gateway", Detail: "the answer gives no cause"},
	} {
		_, err := listClusters(t, want.Status, "application/problem+json", body)
		if got, ok := errors.AsType[*api.Problem](err); !ok || *got != want {
			t.Errorf("%s: got %v, want %v", body, err, &want)
		}
	}
}

func TestClientNoticesAnotherKindOfServer(t *testing.T) {
	_, err := listClusters(t, http.StatusOK, "text/html", "<h1>Sign in to the Wi-Fi</h1>")
	if err == nil || !strings.Contains(err.Error(), "is it a tracecluster server?") {
		t.Errorf("got %v", err)
	}
}

func TestClientRejectsAURLWithoutAScheme(t *testing.T) {
	if _, err := api.New("localhost:8080", "", nil); err == nil || !strings.Contains(err.Error(), "http://HOST:PORT") {
		t.Errorf("got %v", err)
	}
}
