package api

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"unicode"
)

// New returns a client of the server at serverURL that presents token. A nil
// httpClient means [http.DefaultClient]. One without a transport gets that of
// [NewTransport].
//
// The server's refusals come back as errors of type *[Problem]. So does a status
// that says nothing of the request's merit, whoever sent it: 408, 413, 429, and 500
// or more. Any other failure from a proxy is a plain error. A call under /v1 that
// returns no error has its JSON200 set, if it has that field and the answer is not a 304.
//
// The client follows a redirect to the same route on the same host, with the same
// method and body. After an answer with Retry-After, it waits that long before it
// makes the call again, or gives that answer at once if the call's deadline is sooner.
func New(serverURL, token string, httpClient *http.Client) (*ClientWithResponses, error) {
	base, err := url.Parse(serverURL)
	if err != nil || base.Host == "" || (base.Scheme != "http" && base.Scheme != "https") {
		return nil, fmt.Errorf("the server's URL %q does not look like http://HOST:PORT or https://HOST", serverURL)
	}
	token = strings.TrimSpace(token)
	if strings.ContainsFunc(token, unicode.IsControl) {
		return nil, errors.New("the token contains a control character")
	}
	c := &caller{client: withTransport(cmp.Or(httpClient, http.DefaultClient)), token: token, base: base}
	return NewClientWithResponses(serverURL, WithHTTPClient(c))
}

// A caller adds the token to requests, and turns failures into errors. It is the
// one HTTP policy of all the project's programs.
type caller struct {
	client *http.Client
	token  string
	base   *url.URL
	// secure replaces base once that has redirected to https, so that the token
	// travels in the clear only once.
	secure atomic.Pointer[string]
	holds  holds
}

func (c *caller) Do(req *http.Request) (*http.Response, error) {
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	if err := c.holds.wait(req.Context(), c.nameOf(req)); err != nil {
		return nil, err
	}
	resp, err := c.follow(req)
	if err != nil {
		return nil, err
	}
	if err := c.check(req, resp); err != nil {
		_ = resp.Body.Close()
		return nil, err
	}
	return resp, nil
}

// routeOf returns the escaped path of a request, without the server's prefix.
func (c *caller) routeOf(req *http.Request) string {
	return strings.TrimPrefix(req.URL.EscapedPath(), strings.TrimRight(c.base.EscapedPath(), "/"))
}

func (c *caller) nameOf(req *http.Request) string { return req.Method + " " + c.routeOf(req) }

func (c *caller) check(req *http.Request, resp *http.Response) error {
	if resp.StatusCode >= http.StatusBadRequest {
		return c.failure(req, resp)
	}
	if route, ok := strings.CutPrefix(c.routeOf(req), "/v1/"); ok && !isExpected(req, route, resp) {
		return fmt.Errorf("%s answered with status %d and type %q; is it a tracecluster server?",
			req.URL.Redacted(), resp.StatusCode, resp.Header.Get("Content-Type"))
	}
	return nil
}

func (c *caller) failure(req *http.Request, resp *http.Response) error {
	problem, isOurs := readProblem(resp)
	if problem.RetryAfterSeconds > 0 {
		// A server whose database is down still answers most other calls.
		call := everyCall
		if isOurs && problem.Status == http.StatusServiceUnavailable {
			call = c.nameOf(req)
		}
		c.holds.add(call, *problem)
	}
	// ALTO has errors of its own.
	isALTO := strings.HasPrefix(resp.Header.Get("Content-Type"), "application/alto-error+json")
	if isOurs || isALTO || !problem.IsRefusal() || problem.Status == http.StatusRequestEntityTooLarge {
		return problem
	}
	return fmt.Errorf("%s answered %d %s, but not as a tracecluster server does; check the URL, and any proxy on the way",
		req.URL.Redacted(), problem.Status, problem.Title)
}

func isExpected(req *http.Request, route string, resp *http.Response) bool {
	switch resp.StatusCode {
	case http.StatusOK:
		return strings.HasPrefix(resp.Header.Get("Content-Type"), "application/json") ||
			strings.HasPrefix(route, "exports/") && resp.Header.Get(VersionHeader) != ""
	case http.StatusAccepted:
		return req.Method == http.MethodPost && route == "reports"
	case http.StatusNoContent:
		return req.Method == http.MethodDelete
	case http.StatusNotModified:
		return req.Header.Get("If-None-Match") != ""
	default:
		return false
	}
}

// readProblem makes do with the status where a proxy answered, not the server. Some
// gateways send problem documents too, but with members that ours never have.
func readProblem(resp *http.Response) (_ *Problem, isOurs bool) {
	var document struct {
		Problem
		Type     string `json:"type"`
		Instance string `json:"instance"`
	}
	err := json.NewDecoder(io.LimitReader(resp.Body, 1<<16)).Decode(&document)
	problem := document.Problem
	isOurs = strings.HasPrefix(resp.Header.Get("Content-Type"), "application/problem+json") &&
		document.Type == "" && document.Instance == "" && cmp.Or(problem.Status, resp.StatusCode) == resp.StatusCode
	if err != nil || problem.Detail == "" {
		problem, isOurs = Problem{Detail: "the answer gives no cause"}, false
	}
	problem.Status, problem.Title, problem.RetryAfterSeconds = resp.StatusCode, http.StatusText(resp.StatusCode), retryAfterSeconds(resp.Header)
	return &problem, isOurs
}

// IsRefusal tells a request that would fail again from one that cannot be answered now.
func (p *Problem) IsRefusal() bool {
	return p.Status < http.StatusInternalServerError && p.Status != http.StatusTooManyRequests && p.Status != http.StatusRequestTimeout
}

// Error returns the detail and the status.
func (p *Problem) Error() string {
	return fmt.Sprintf("%s (%d %s)", p.Detail, p.Status, p.Title)
}
