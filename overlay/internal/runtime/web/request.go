package web

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/overlay/node"
)

// authorise wants the token, if there is one. If not, it at least keeps the pages in a
// browser on the host from writing.
func (a *API) authorise(w http.ResponseWriter, r *http.Request) error {
	if a.token == "" {
		if err := new(http.CrossOriginProtection).Check(r); err != nil {
			return problem.New(http.StatusForbidden, "%v", err)
		}
		return nil
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	given, wanted := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(a.token))
	if !strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare(given[:], wanted[:]) != 1 {
		w.Header().Set("WWW-Authenticate", "Bearer")
		return problem.New(http.StatusUnauthorized, "send the node's --http-token, or else its --token, as Authorization: Bearer TOKEN")
	}
	return nil
}

// conditions are the headers that change what a request means.
var conditions = []string{"If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since", "If-Range", "Content-Range"}

// check refuses whatever the route would otherwise overlook.
func (route route) check(r *http.Request) error {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return problem.BadRequest("the query cannot be read: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if !slices.Contains(route.parameters, name) {
			return problem.BadRequest("there is no parameter %.40q; this route takes %s", name, cmp.Or(strings.Join(route.parameters, ", "), "none"))
		}
		if len(query[name]) > 1 {
			return problem.BadRequest("the parameter %s is given more than once", name)
		}
	}
	for _, name := range conditions {
		if !route.conditional && r.Header[name] != nil {
			return problem.BadRequest("this route does not support %s, so nothing was done", name)
		}
	}
	return nil
}

// nameIn returns that of the namespace or object in a request's path.
func nameIn(r *http.Request) (string, error) {
	name := r.PathValue("name")
	if name == "" || len(name) > node.MaxName {
		return "", problem.BadRequest("a name has from 1 to %d bytes, not %d", node.MaxName, len(name))
	}
	return name, nil
}

// number returns a parameter that must be within some bounds if it is given.
func number(r *http.Request, name string, fallback, lowest, highest int) (int, error) {
	text := r.URL.Query().Get(name)
	if text == "" {
		return fallback, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < lowest || n > highest {
		return 0, problem.BadRequest("%s is a number from %d to %d, not %.40q", name, lowest, highest, text)
	}
	return n, nil
}

// tierIn returns the tier that a request names: a number from 0, which is the root
// and the default, or "leaf".
func tierIn(n *node.Node, r *http.Request) (node.Tier, error) {
	name := cmp.Or(r.URL.Query().Get("tier"), "0")
	if name == "leaf" {
		return node.Leaf, nil
	}
	tier, err := strconv.Atoi(name)
	if err != nil || tier < 0 {
		return 0, problem.BadRequest("the tier %.40q is neither \"leaf\" nor a number from 0 to %d", name, n.Status().Tiers-1)
	}
	return node.Tier(tier), nil
}

// namespaceOf returns a namespace with the bits that a request gives. By default it
// is a sixteenth of the key space.
func namespaceOf(name string, r *http.Request) (node.Namespace, error) {
	const defaultBits, maxBits = 4, 32
	bits, err := number(r, "bits", defaultBits, 0, maxBits)
	return node.Namespace{Name: name, Bits: bits}, err
}

// ttlIn returns zero if the request gives no time to live.
func ttlIn(r *http.Request) (time.Duration, error) {
	query := r.URL.Query()
	ttl, err := time.ParseDuration(query.Get("ttl"))
	if query.Has("ttl") && (err != nil || ttl <= 0) {
		return 0, problem.BadRequest("ttl is a time above zero, such as 90s or 24h, not %.40q", query.Get("ttl"))
	}
	return ttl, nil
}
