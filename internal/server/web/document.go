package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"html/template"
	"io"
	"net/http"
	"net/url"
	"path"
	"strings"
	"sync"

	"github.com/tracecluster/tracecluster/internal/topology/naming"
)

var (
	//go:embed templates
	templateFiles embed.FS
	//go:embed style.css
	styleFile string
	// A browser hashes the sheet without the carriage returns that a checkout may have added.
	style = strings.ReplaceAll(styleFile, "\r", "")
)

// policy lets a document use its own style sheet and icon, and nothing else.
var policy = sync.OnceValue(func() string {
	sum := sha256.Sum256([]byte(style))
	return "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'; img-src data:; base-uri 'none'; form-action 'self'"
})

// A frame is the content of a document, and what surrounds it.
type frame struct {
	Content content
	Section string
	Query   string // in the search box
	Down    bool
	prefix  string
	names   *naming.Names
}

type menuItem struct{ Name, URL string }

// Menu lists the sections.
func (frame) Menu() []menuItem {
	return []menuItem{
		{"Network", "/"}, {"Incidents", "/ui/incidents"}, {"Quality", "/ui/quality"},
		{"Clusters", "/ui/clusters"}, {"Hosts", "/ui/hosts"}, {"Routers", "/ui/routers"},
		{"Agents", "/ui/agents"}, {"Drift", "/ui/drift"}, {"Exports", "/ui/exports"}, {"API", "/ui/api"},
	}
}

func clusterURL(id string) string { return "/ui/cluster?id=" + url.QueryEscape(id) }

func hostURL(id string) string { return "/ui/host?id=" + url.QueryEscape(id) }

// documents has each page's template, by the name of its file. The files that
// start with "shared-" are part of all, and a page may redefine their blocks.
var documents = sync.OnceValue(parseDocuments)

// unusedDocuments are the same, but never executed, so that they can be cloned.
var unusedDocuments = sync.OnceValue(parseDocuments)

// namesFrom gives a template the name of a cluster by its id, and that of a tier.
func namesFrom(names *naming.Names) template.FuncMap {
	return template.FuncMap{"name": names.Name, "level": names.Level}
}

// draw writes a frame with one of the documents.
func (f frame) draw(w io.Writer, name string) error {
	document := documents()[name]
	if f.names != nil {
		document = template.Must(unusedDocuments()[name].Clone()).Funcs(namesFrom(f.names))
	}
	return document.ExecuteTemplate(w, "document", f)
}

func parseDocuments() map[string]*template.Template {
	shared := template.Must(template.New("").Funcs(wording).Funcs(namesFrom(nil)).Funcs(template.FuncMap{
		"style":      func() template.CSS { return template.CSS(style) },
		"policy":     policy,
		"clusterURL": clusterURL,
		"hostURL":    hostURL,
	}).ParseFS(templateFiles, "templates/shared-*.html"))
	files, _ := templateFiles.ReadDir("templates") // it is embedded
	pages := make(map[string]*template.Template)
	for _, file := range files {
		if name := strings.TrimSuffix(file.Name(), ".html"); !strings.HasPrefix(name, "shared-") {
			pages[name] = template.Must(template.Must(shared.Clone()).ParseFS(templateFiles, path.Join("templates", file.Name())))
		}
	}
	pages["file"].Funcs(linksWithinFile)
	return pages
}

// respond writes nothing if it fails.
func respond(w http.ResponseWriter, status int, name string, f frame) error {
	var document bytes.Buffer
	if err := f.draw(&document, name); err != nil {
		return err
	}
	header := w.Header()
	header.Set("Content-Type", "text/html; charset=utf-8")
	header.Set("Content-Security-Policy", policy()+"; frame-ancestors 'none'")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(withPrefix(document.Bytes(), f.prefix)) // the caller has gone
	return nil
}

// withPrefix puts a path before every link to the server, so that no template can
// forget to. Users' text cannot match, since its quotation marks are escaped.
func withPrefix(document []byte, prefix string) []byte {
	if prefix == "" {
		return document
	}
	for _, attribute := range []string{` href="`, ` action="`} {
		document = bytes.ReplaceAll(document, []byte(attribute+"/"), []byte(attribute+template.HTMLEscapeString(prefix)+"/"))
	}
	return document
}
