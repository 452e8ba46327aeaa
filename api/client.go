package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"unicode"
)

// New returns a client of the server at serverURL that presents token. A nil
// httpClient means [http.DefaultClient].
//
// A status of 400 or more comes back as an error of type *[Problem]. A call
// under /v1 that returns no error has its JSON200 set.
func New(serverURL, token string, httpClient *http.Client) (*ClientWithResponses, error) {
	base, err := url.Parse(serverURL)
	if err != nil || base.Host == "" || (base.Scheme != "http" && base.Scheme != "https") {
		return nil, fmt.Errorf("the server's URL %q does not look like http://HOST:PORT or https://HOST", serverURL)
	}
	token = strings.TrimSpace(token)
	if strings.ContainsFunc(token, unicode.IsControl) {
		return nil, errors.New("the token contains a control character")
	}
	if httpClient == nil {
		httpClient = http.DefaultClient
	}
	versioned := strings.TrimSuffix(base.Path, "/") + "/v1/"
	return NewClientWithResponses(serverURL, WithHTTPClient(caller{httpClient, token, versioned}))
}

// A caller adds the token to requests, and turns failures into errors.
type caller struct {
	client    *http.Client
	token     string
	versioned string // the start of the paths that answer in JSON
}

func (c caller) Do(req *http.Request) (*http.Response, error) {
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	resp, err := c.client.Do(req)
	if err != nil {
		return nil, err
	}
	if err := c.check(req, resp); err != nil {
		_ = resp.Body.Close()
		return nil, err
	}
	return resp, nil
}

func (c caller) check(req *http.Request, resp *http.Response) error {
	if resp.StatusCode >= http.StatusBadRequest {
		return readProblem(resp)
	}
	contentType := resp.Header.Get("Content-Type")
	isResult := resp.StatusCode == http.StatusOK && strings.HasPrefix(contentType, "application/json")
	if strings.HasPrefix(req.URL.Path, c.versioned) && !isResult {
		return fmt.Errorf("%s answered with status %d and type %q; is it a tracecluster server?",
			req.URL.Redacted(), resp.StatusCode, contentType)
	}
	return nil
}

// readProblem makes do with the status where a proxy answered, not the server.
func readProblem(resp *http.Response) *Problem {
	var problem Problem
	if err := json.NewDecoder(io.LimitReader(resp.Body, 1<<16)).Decode(&problem); err != nil || problem.Detail == "" {
		problem = Problem{Detail: "the answer gives no cause"}
	}
	problem.Status, problem.Title = resp.StatusCode, http.StatusText(resp.StatusCode)
	return &problem
}

// Error returns the detail and the status.
func (p *Problem) Error() string {
	return fmt.Sprintf("%s (%d %s)", p.Detail, p.Status, p.Title)
}
