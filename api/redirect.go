package api

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

const maxRedirects = 10

// follow sends a request, and again with the same method and body wherever the
// server has moved. Left to itself, package http would make a GET of it.
func (c *caller) follow(req *http.Request) (*http.Response, error) {
	client := *c.client
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	route := c.routeOf(req)
	if secure := c.secure.Load(); secure != nil {
		target, err := url.Parse(*secure + route)
		if err != nil {
			return nil, err
		}
		target.RawQuery = req.URL.RawQuery
		req = sentTo(req, target)
	}
	for via := []*http.Request{req}; ; via = append(via, req) {
		resp, err := client.Do(req)
		if err != nil || resp.StatusCode/100 != 3 || resp.StatusCode == http.StatusNotModified {
			return resp, err
		}
		_ = resp.Body.Close()
		if req, err = c.redirected(resp, route, via); err != nil {
			return nil, fmt.Errorf("%s answered with status %d and the location %.200q, which is not followed: %w; check the server's URL",
				via[0].URL.Redacted(), resp.StatusCode, resp.Header.Get("Location"), err)
		}
	}
}

// redirected returns the request that a redirect calls for, if it is safe to make.
func (c *caller) redirected(resp *http.Response, route string, via []*http.Request) (*http.Request, error) {
	last := via[len(via)-1]
	target, err := last.URL.Parse(resp.Header.Get("Location"))
	if err != nil {
		return nil, err
	}
	prefix, sameRoute := strings.CutSuffix(target.EscapedPath(), route)
	switch {
	case len(via) == maxRedirects:
		return nil, errors.New("the redirects go on and on")
	case !strings.HasSuffix("."+strings.ToLower(target.Hostname()), "."+strings.ToLower(c.base.Hostname())):
		return nil, errors.New("the token would go to another host")
	case target.Scheme != "https" && target.Scheme != last.URL.Scheme:
		return nil, errors.New("the token would go unencrypted")
	case !sameRoute || resp.StatusCode == http.StatusSeeOther:
		return nil, errors.New("it leads to another page, such as a proxy's sign-in")
	case last.Body != nil && last.Body != http.NoBody && last.GetBody == nil:
		return nil, errors.New("the body cannot be sent twice")
	}
	if target.RawQuery == "" {
		target.RawQuery = last.URL.RawQuery
	}
	next := sentTo(last, target)
	if next.Response = resp; c.client.CheckRedirect != nil {
		if err := c.client.CheckRedirect(next, via); err != nil {
			return nil, err
		}
	}
	if last.URL.Scheme == "http" && target.Scheme == "https" {
		c.secure.Store(new("https://" + target.Host + prefix))
	}
	if last.GetBody != nil {
		next.Body, err = last.GetBody()
	}
	return next, err
}

func sentTo(req *http.Request, target *url.URL) *http.Request {
	next := req.Clone(req.Context())
	if next.URL = target; req.Host == req.URL.Host {
		next.Host = target.Host
	}
	return next
}
