// Package web draws a fleet for its operators: as the pages of a server, and as
// a report in one file.
//
// A page is one HTML document with its style and pictures inline, and no
// script. Every list and picture on it is bounded, whatever the size of the
// fleet. The package does not ask who is looking: that is the server's job.
package web

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

// A Fleet is what one page is drawn from.
type Fleet struct {
	Tree      tree.Tree
	Lookup    *tree.Lookup
	Estimates Estimates
	// Names is nil if there are none.
	Names *naming.Names
	// Version is 0 until there is one.
	Version           int64
	CreatedAt, Now    time.Time
	Settled, Auditing bool
	// Origin is the server's URL, for the commands that a page suggests.
	Origin string
	// Prefix is the path under which a proxy serves the pages, if any.
	Prefix   string
	Watching Watching
	// Database is nil while the database is down.
	Database Database
}

// Levels returns the tree's.
func (f Fleet) Levels() []api.Level {
	levels, _ := f.Tree.Served()
	return f.Names.OnLevels(levels)
}

// Estimates are a [clustering.Estimates] or a [clustering.Result].
type Estimates interface {
	RTT(from, to string) (clustering.Estimate, error)
	Nearest(host string, n int) ([]clustering.Estimate, error)
}

// Database is what only the database knows. An error that is an [api.Problem]
// with a status below 500 is the request's fault, and any other the database's.
type Database interface {
	CountHosts(ctx context.Context) (HostCounts, error)
	LatestReport(ctx context.Context) (api.Report, error)
	// Reports come with the newest first.
	Reports(ctx context.Context, limit int) ([]api.Report, error)
	Hosts(ctx context.Context, query HostQuery) ([]api.Host, error)
	Host(ctx context.Context, id string) (api.HostDetail, error)
	// Incidents come with the open ones first, and then the newest.
	Incidents(ctx context.Context, limit int) ([]incident.Incident, error)
	Incident(ctx context.Context, id string) (incident.Incident, error)
	History(ctx context.Context, cluster string, span time.Duration) (watchapi.History, error)
	Routers(ctx context.Context) ([]watchapi.Router, error)
}

// A visit is the drawing of one page.
type visit struct {
	Fleet
	query url.Values
}

// A view says how to draw the page at one path.
type view struct {
	template string
	section  string // its place in the menu
	draw     func(*visit, context.Context) (content, error)
}

// content is what a view's template is given.
type content interface{ Title() string }

var views = map[string]view{
	"/":             {"network", "Network", (*visit).network},
	"/ui/incidents": {"incidents", "Incidents", (*visit).incidents},
	"/ui/incident":  {"incident", "Incidents", (*visit).incident},
	"/ui/routers":   {"routers", "Routers", (*visit).routers},
	"/ui/quality":   {"quality", "Quality", (*visit).quality},
	"/ui/clusters":  {"clusters", "Clusters", (*visit).clusters},
	"/ui/cluster":   {"cluster", "Clusters", (*visit).cluster},
	"/ui/hosts":     {"hosts", "Hosts", (*visit).hosts},
	"/ui/host":      {"host", "Hosts", (*visit).host},
	"/ui/agents":    {"agents", "Agents", (*visit).agents},
	"/ui/drift":     {"drift", "Drift", (*visit).drift},
	"/ui/exports":   {"exports", "Exports", (*visit).exports},
	"/ui/api":       {"api", "API", (*visit).reference},
}

// Serve answers a caller who may read the fleet. Ids are in the query and never
// in the path, where browsers would resolve "." and "..".
func Serve(w http.ResponseWriter, r *http.Request, fleet Fleet) error {
	view, found := views[r.URL.Path]
	if !found {
		return Fail(w, fleet.Prefix, problem.NotFound("there is no page at %.200q", r.URL.Path))
	}
	v := &visit{Fleet: fleet, query: r.URL.Query()}
	c, err := view.draw(v, r.Context())
	if p, ok := errors.AsType[*api.Problem](err); ok {
		return Fail(w, fleet.Prefix, p)
	}
	if err != nil {
		return err
	}
	return respond(w, http.StatusOK, view.template, frame{Content: c, Section: view.section, Query: v.query.Get("q"), Down: v.Database == nil, prefix: fleet.Prefix, names: fleet.Names})
}

// fromDatabase returns what the database says, or nil if that is down or refuses. One
// failure spares the rest of the page from waiting for it.
func fromDatabase[T any](v *visit, ask func(Database) (T, error)) (*T, *api.Problem) {
	if v.Database == nil {
		return nil, nil
	}
	answer, err := ask(v.Database)
	if err == nil {
		return &answer, nil
	}
	if p, ok := errors.AsType[*api.Problem](err); ok && p.Status < http.StatusInternalServerError {
		return nil, p
	}
	v.Database = nil
	return nil, nil
}

type failure struct{ Problem *api.Problem }

func (f failure) Title() string { return f.Problem.Title }

// Fail shows a problem to a caller who has signed in.
func Fail(w http.ResponseWriter, prefix string, p *api.Problem) error {
	return respond(w, p.Status, "failure", frame{Content: failure{p}, prefix: prefix})
}

// A SignIn is the form that asks for a token.
type SignIn struct {
	// Next is the page to show afterwards.
	Next string
	// Refusal says what was wrong with the last try.
	Refusal string
	// Prefix is as in a [Fleet].
	Prefix string
}

// Title is the page's.
func (SignIn) Title() string { return "Sign in" }

// Serve shows the form, and nothing of the fleet.
func (form SignIn) Serve(w http.ResponseWriter, status int) error {
	return respond(w, status, "sign-in", frame{Content: form, prefix: form.Prefix})
}
