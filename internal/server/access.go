package server

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/measure"
)

// Who may call what. Each route's x-roles in openapi.yaml says the same.
var (
	admins           = []api.Role{api.RoleAdmin}
	agents           = []api.Role{api.RoleAgent}
	enrollers        = []api.Role{api.RoleAdmin, api.RoleEnrolment}
	uploaders        = []api.Role{api.RoleAdmin, api.RoleAgent}
	joiners          = []api.Role{api.RoleAdmin, api.RoleNode, api.RoleAgent}
	readers          = []api.Role{api.RoleAdmin, api.RoleReader, api.RoleNode}
	readersAndAgents = []api.Role{api.RoleAdmin, api.RoleReader, api.RoleNode, api.RoleAgent}
)

// admit returns who made the request, if they have one of the roles and are within their rate.
func (s *Server) admit(r *http.Request, roles []api.Role) (*bearer, error) {
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if secret = strings.TrimSpace(secret); !strings.EqualFold(scheme, "Bearer") || secret == "" {
		return nil, problem(http.StatusUnauthorized,
			"the request has no token; set TRACECLUSTER_TOKEN, or send the header Authorization: Bearer TOKEN")
	}
	return s.admitHash(r, fleet.HashToken(secret), roles)
}

func (s *Server) admitHash(r *http.Request, hash fleet.TokenHash, roles []api.Role) (*bearer, error) {
	b, err := s.keyring.identify(r.Context(), hash, func() netip.Addr { return s.callerOf(r) })
	switch {
	case err != nil:
		return nil, err
	case !b.mayCall():
		return nil, problem(http.StatusTooManyRequests, "this token is over its limit of %v calls a second", b.calls.Limit())
	case !b.hasRole(roles):
		return nil, problem(http.StatusForbidden, "this route needs a token with one of the roles %v, and this one's is %s", roles, b.role)
	}
	return b, nil
}

func (b *bearer) hasRole(roles []api.Role) bool { return slices.Contains(roles, b.role) }

// mayCall counts a call against the bearer's rate, if there is room.
func (b *bearer) mayCall() bool { return b.calls == nil || b.calls.Allow() }

// mayRead keeps an agent to its own host.
func (b *bearer) mayRead(host string) error {
	if b.role == api.RoleAgent && host != b.host {
		return problem(http.StatusForbidden, "this token reads only the host %q", b.host)
	}
	return nil
}

// callerOf returns the address that a request comes from, beyond any trusted
// proxies. It is the zero address if that is not known.
func (s *Server) callerOf(r *http.Request) netip.Addr {
	caller := parseHop(r.RemoteAddr)
	// Each proxy adds to the right, so what a caller makes up is on the left.
	hops := strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
	for i := len(hops) - 1; i >= 0 && hops[i] != "" && inAny(s.TrustedProxies, caller); i-- {
		caller = parseHop(strings.TrimSpace(hops[i]))
	}
	return caller
}

// originOf returns the scheme and host by which the caller knows the server.
func (s *Server) originOf(r *http.Request) string {
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" && inAny(s.TrustedProxies, parseHop(r.RemoteAddr)) {
		return "https://" + r.Host
	}
	return "http://" + r.Host
}

// parseHop reads an address with or without a port.
func parseHop(text string) netip.Addr {
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return measure.Canonical(withPort.Addr())
	}
	addr, _ := netip.ParseAddr(text)
	return measure.Canonical(addr)
}

func inAny(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}
