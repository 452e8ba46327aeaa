package api_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tracecluster/tracecluster/api"
)

// A handlerTransport answers in the caller's goroutine, whatever the host.
type handlerTransport http.HandlerFunc

func (h handlerTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	w.Header().Set("Content-Type", "application/json")
	h(w, r)
	return w.Result(), nil
}

func clientOf(t *testing.T, url string, transport http.RoundTripper) *api.ClientWithResponses {
	t.Helper()
	client, err := api.New(url, "secret", &http.Client{Transport: transport})
	if err != nil {
		t.Fatal(err)
	}
	return client
}

func TestARedirectKeepsTheMethodAndTheBodyAndIsMadeOnce(t *testing.T) {
	for _, status := range []int{301, 302, 307, 308} {
		var seen []string
		client := clientOf(t, "http://server.test/under", handlerTransport(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Scheme == "http" {
				seen = append(seen, "plain")
				http.Redirect(w, r, "https://server.test:8443"+r.URL.RequestURI(), status)
				return
			}
			call := r.Method + " " + r.URL.String() + " " + r.Header.Get("Authorization")
			if r.Method == http.MethodDelete {
				seen = append(seen, call)
				w.WriteHeader(http.StatusNoContent)
				return
			}
			body, _ := io.ReadAll(r.Body)
			seen = append(seen, call+" "+string(body))
			_, _ = io.WriteString(w, "{}")
		}))
		_, made := client.CreateTokenWithResponse(t.Context(), api.TokenRequest{Role: api.RoleReader, Name: "x"})
		_, deleted := client.DeleteHostWithResponse(t.Context(), "a/b")
		want := []string{
			"plain",
			`POST https://server.test:8443/under/v1/tokens Bearer secret {"name":"x","role":"reader"}`,
			"DELETE https://server.test:8443/under/v1/hosts/a%2Fb Bearer secret",
		}
		if err := errors.Join(made, deleted); err != nil || !slices.Equal(seen, want) {
			t.Errorf("after a %d the server saw %q: %v", status, seen, err)
		}
	}
}

func TestARedirectThatIsNotSafeIsAnError(t *testing.T) {
	for location, want := range map[string]string{
		"https://otherserver.test/v1/hosts/a": "another host",
		"http://server.test/v1/hosts/a":       "unencrypted",
		"/sign-in?next=/v1/hosts/a":           "another page",
		"/v1/hosts/a":                         "go on and on",
	} {
		client := clientOf(t, "https://server.test", handlerTransport(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.String() != "https://server.test/v1/hosts/a" {
				t.Errorf("the token went to %s", r.URL)
			}
			http.Redirect(w, r, location, http.StatusFound)
		}))
		if _, err := client.DeleteHostWithResponse(t.Context(), "a"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", location, err, want)
		}
	}
}

func TestAProxysRefusalIsNoProblemOfTheServers(t *testing.T) {
	for _, answer := range []struct{ contentType, body string }{
		{"text/html", "<h1>Not Found</h1>"},
		{"application/json", `{"detail":"Not Found"}`},
		{"application/problem+json", `{"type":"about:blank","title":"Not Found","status":404,"detail":"No route."}`},
	} {
		_, err := listClusters(t, http.StatusNotFound, answer.contentType, answer.body)
		if _, isProblem := errors.AsType[*api.Problem](err); err == nil || isProblem || !strings.Contains(err.Error(), "404") {
			t.Errorf("%s: got %#v", answer.body, err)
		}
	}
}

func TestNoCallIsMadeBeforeARetryAfterHasPassed(t *testing.T) {
	for name, header := range map[string]func() string{
		"seconds": func() string { return "40" },
		"a date":  func() string { return time.Now().Add(40 * time.Second).UTC().Format(http.TimeFormat) },
	} {
		synctest.Test(t, func(t *testing.T) {
			began, calls := time.Now(), []time.Duration(nil)
			client := clientOf(t, "http://server.test", handlerTransport(func(w http.ResponseWriter, _ *http.Request) {
				calls = append(calls, time.Since(began))
				w.Header().Set("Retry-After", header())
				w.WriteHeader(http.StatusTooManyRequests)
			}))
			_, _ = client.GetStatusWithResponse(t.Context())
			hurried, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			_, err := client.GetHostWithResponse(hurried, "a")
			if problem, ok := errors.AsType[*api.Problem](err); !ok || problem.RetryAfterSeconds != 40 || time.Since(began) > 0 {
				t.Errorf("%s: a call that cannot wait got %v after %v", name, err, time.Since(began))
			}
			_, _ = client.GetStatusWithResponse(t.Context())
			if !slices.Equal(calls, []time.Duration{0, 40 * time.Second}) {
				t.Errorf("%s: the server was called after %v", name, calls)
			}
		})
	}
}

// A lossyConn loses all that is written once it is dead, like one that a balancer has dropped.
type lossyConn struct {
	net.Conn
	dead *atomic.Bool
}

func (c lossyConn) Write(p []byte) (int, error) {
	if c.dead.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

// A pipeListener accepts what is sent to it.
type pipeListener struct {
	net.Listener
	conns chan net.Conn
	once  sync.Once
}

func (l *pipeListener) Accept() (net.Conn, error) {
	if conn, open := <-l.conns; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l *pipeListener) Close() error {
	l.once.Do(func() { close(l.conns) })
	return nil
}

func TestADeadHTTP2ConnectionIsLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var onlyHTTP2 http.Protocols
		onlyHTTP2.SetUnencryptedHTTP2(true)
		listener := &pipeListener{conns: make(chan net.Conn)}
		server := &http.Server{Protocols: &onlyHTTP2, Handler: http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})}
		go server.Serve(listener) //nolint:errcheck // it ends when it is closed
		defer server.Close()      //nolint:errcheck // likewise

		var dead *atomic.Bool
		transport := api.NewTransport()
		defer transport.CloseIdleConnections()
		transport.Protocols, transport.Proxy = &onlyHTTP2, nil
		transport.DialContext = func(context.Context, string, string) (net.Conn, error) {
			near, far := net.Pipe()
			listener.conns <- far
			dead = new(atomic.Bool)
			return lossyConn{near, dead}, nil
		}
		client := clientOf(t, "http://server.test", transport)
		isHealthy := func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
			defer cancel()
			_, err := client.GetHealthWithResponse(ctx)
			return err == nil
		}
		if !isHealthy() {
			t.Fatal("the first call failed")
		}
		dead.Store(true)
		isHealthy() // this call is lost with the connection
		if !isHealthy() {
			t.Error("the client stays on the dead connection")
		}
	})
}
