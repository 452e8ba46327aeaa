package auth

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// A PublicURL is where callers reach a server that is behind a proxy. With the zero
// value, each request tells.
type PublicURL struct {
	// Origin is the scheme and host. Prefix is empty, or a path with no slash at its end.
	Origin, Prefix string
}

var plainPath = regexp.MustCompile(`^(/[\w~-][\w.~-]*)*$`)

// ownPaths could not be told from a prefix that the proxy has left on.
var ownPaths = []string{"v1", "ui", "alto", "metrics", "healthz", "readyz", "openapi.yaml"}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (u *PublicURL) UnmarshalText(text []byte) error {
	if *u = (PublicURL{}); len(text) == 0 {
		return nil
	}
	parsed, err := url.Parse(string(text))
	if err != nil || parsed.Host == "" || parsed.Scheme != "http" && parsed.Scheme != "https" || strings.ContainsAny(string(text), "@?#") {
		return fmt.Errorf("%q does not look like https://HOST or https://HOST/PATH", text)
	}
	prefix := strings.TrimRight(parsed.EscapedPath(), "/")
	if !plainPath.MatchString(prefix) {
		return fmt.Errorf("the path %q may have only letters, digits and the characters . - _ ~ between its slashes", prefix)
	}
	if first, _, _ := strings.Cut(strings.TrimPrefix(prefix, "/"), "/"); slices.Contains(ownPaths, first) {
		return fmt.Errorf("the server has a path /%s of its own; choose another prefix", first)
	}
	*u = PublicURL{parsed.Scheme + "://" + parsed.Host, prefix}
	return nil
}

// MarshalText implements [encoding.TextMarshaler].
func (u PublicURL) MarshalText() ([]byte, error) { return []byte(u.Origin + u.Prefix), nil }

// StripPrefix serves a request alike whether or not the proxy has taken the prefix off.
func (u PublicURL) StripPrefix(next http.Handler) http.Handler {
	if u.Prefix == "" {
		return next
	}
	stripped := http.StripPrefix(u.Prefix, next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == u.Prefix:
			http.Redirect(w, r, u.Prefix+"/", http.StatusPermanentRedirect)
		case strings.HasPrefix(r.URL.Path, u.Prefix+"/"):
			stripped.ServeHTTP(w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// BaseURL returns the URL by which the caller knows the server, with no slash at its end.
func (a *Authenticator) BaseURL(r *http.Request) string {
	if public := a.config.PublicURL; public.Origin != "" {
		return public.Origin + public.Prefix
	}
	return a.config.Proxies.origin(r)
}
