package server

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/internal/server/budget"
	"github.com/tracecluster/tracecluster/internal/server/export"
	"github.com/tracecluster/tracecluster/internal/server/web"
)

// pageWithin is how long a page waits for the database, before it makes do with memory.
const pageWithin = 20 * time.Second

// pagePath matches where a sign-in may lead, which is never another site.
var pagePath = regexp.MustCompile(`^/ui/[a-z/-]+(\?[!-~]*)?$`)

var compressed = middleware.Compress(1, "text/html")

// mountPage adds the routes of the operators' page, but for "/", which is the API's.
func (s *Server) mountPage(router chi.Router) {
	router.Get("/ui/*", s.servePage)
	router.Get("/ui/exports/{format}", s.signedIn(s.download))
	router.Get("/ui/sign-in", s.signIn)
	sameOrigin := http.NewCrossOriginProtection()
	if s.PublicURL.Origin != "" {
		_ = sameOrigin.AddTrustedOrigin(s.PublicURL.Origin) // it was checked when it was parsed
	}
	forms := router.With(sameOrigin.Handler)
	forms.Post("/ui/sign-in", s.signIn)
	forms.Post("/ui/sign-out", s.signOut)
}

func (s *Server) servePage(w http.ResponseWriter, r *http.Request) {
	compressed(s.signedIn(s.drawPage)).ServeHTTP(w, r)
}

// signedIn runs serve for those who may read, and asks anyone else for a token.
func (s *Server) signedIn(serve func(http.ResponseWriter, *http.Request, *auth.Caller) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		caller, err := s.auth.AdmitVisitor(w, r)
		if err != nil {
			s.askForToken(w, r, r.URL.RequestURI(), err)
			return
		}
		if err := serve(w, r, caller); err != nil {
			s.notePageFailure(r, web.Fail(w, s.PublicURL.Prefix, s.problemOf(r, err)))
		}
	}
}

// askForToken shows the form, and why the caller was refused.
func (s *Server) askForToken(w http.ResponseWriter, r *http.Request, next string, refusal error) {
	form, status := web.SignIn{Next: next, Prefix: s.PublicURL.Prefix}, http.StatusUnauthorized
	if !errors.Is(refusal, auth.ErrNotSignedIn) {
		p := s.problemOf(r, refusal)
		form.Refusal, status = p.Detail, p.Status
	}
	if r.URL.Path == "/" {
		status = http.StatusOK // the first page is for anyone
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	s.notePageFailure(r, form.Serve(w, status))
}

// signIn takes a token from a link or from the form.
func (s *Server) signIn(w http.ResponseWriter, r *http.Request) {
	field := r.URL.Query().Get
	if r.Method == http.MethodPost {
		r.Body, field = http.MaxBytesReader(w, r.Body, budget.SmallBody), r.PostFormValue
	}
	next := field("next")
	if !pagePath.MatchString(next) {
		next = "/"
	}
	if err := s.auth.SignIn(w, r, field("token")); err != nil {
		s.askForToken(w, r, next, err)
		return
	}
	w.Header().Set("Cache-Control", "no-store")
	http.Redirect(w, r, s.PublicURL.Prefix+next, http.StatusSeeOther)
}

func (s *Server) signOut(w http.ResponseWriter, r *http.Request) {
	s.auth.SignOut(w, r)
	http.Redirect(w, r, s.PublicURL.Prefix+"/", http.StatusSeeOther)
}

func (s *Server) notePageFailure(r *http.Request, err error) {
	if err != nil {
		s.Log.Error("a page could not be drawn", "path", r.URL.EscapedPath(), "error", err)
	}
}

func (s *Server) drawPage(w http.ResponseWriter, r *http.Request, caller *auth.Caller) error {
	v := s.view.Load()
	shown := web.Fleet{
		Tree: v.Tree, Lookup: v.lookup, Estimates: v.estimates, Names: v.namesIfAny(), Version: v.Number, CreatedAt: v.CreatedAt,
		Now: s.Now(), Settled: s.settled(v), Auditing: v.status.Auditing, Origin: s.auth.BaseURL(r), Prefix: s.PublicURL.Prefix,
	}
	shown.Watching = web.Watching{Every: s.Watch.Every, Health: *s.watching.Health(), Open: s.watching.Open(), IsDead: s.watching.States().IsDead}
	if !v.down {
		shown.Database = pageDatabase{s, r, s.readingOf(v, caller)}
	}
	ctx, cancel := context.WithTimeout(r.Context(), pageWithin)
	defer cancel()
	return web.Serve(w, r.WithContext(ctx), shown)
}

// download is the API's export for a browser, which has no token to send there.
func (s *Server) download(w http.ResponseWriter, r *http.Request, _ *auth.Caller) error {
	format, err := export.Lookup(chi.URLParam(r, "format"))
	if err != nil {
		return problem.NotFound("%v", err)
	}
	err = call{Server: s, w: w, r: r}.exporting(format.MediaType, func(model *export.Model) error {
		w.Header().Set("Content-Disposition", "attachment; filename="+format.File)
		w.Header().Set("Cache-Control", "no-store")
		return model.Write(r.Context(), w, format, export.Options{Port: export.DefaultPort})
	})
	if err != nil {
		w.Header().Del("Content-Disposition")
	}
	return err
}
