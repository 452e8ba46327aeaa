package graph

import (
	"errors"
	"fmt"
	"html"
	"regexp"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

var (
	gmlStart = regexp.MustCompile(`(?i)^\s*(?:(?:Creator|Version|Comment)\s+(?:"[^"]*"|\S+)\s+)*graph\s*\[`)
	// gmlToken matches a string, which may go on in the next line, a bracket, a comment or a word.
	gmlToken = regexp.MustCompile(`"[^"]*"?|[\[\]]|#.*|[^\s\[\]"]+`)
)

// GML is the Graph Modelling Language, as the Topology Zoo, NetworkX, igraph and yEd write it.
var GML = parse.TextFormat{Name: "gml", Match: func(f *parse.File, first input.Line) parse.Match {
	if word := strings.ToLower(strings.TrimSpace(first.Text[:min(len(first.Text), 80)])); !strings.HasPrefix(word, "graph") &&
		!strings.HasPrefix(word, "creator") && !strings.HasPrefix(word, "version") {
		return parse.Match{}
	}
	if !gmlStart.MatchString(strings.Join(f.PeekLines(5), "\n")) {
		return parse.Match{}
	}
	return parse.ByHeader(true, func() {
		if f.Options.Graph == nil {
			f.Stop(input.Refuse("%w", errGraph))
			return
		}
		g := gml{network: newNetwork(f)}
		if err := g.read(); err != nil {
			f.Stop(input.Refuse("%w", err))
		} else if g.ended {
			g.finish(first.Number)
		}
	})
}}

type gml struct {
	*network
	path   []string        // the keys of the lists that are open
	key    string          // that waits for its value
	quoted strings.Builder // a string that goes on in the next line
	item   attributes
	line   int // of item
	ended  bool
}

func (g *gml) read() error {
	for !g.ended {
		l, ok := g.Peek()
		if !ok {
			g.RejectUnlessDamaged(errors.New("the GML is cut off: a list has no closing bracket"))
			return nil
		}
		if err := g.readLine(l); err != nil {
			return err
		}
		g.Take(l)
	}
	return nil
}

func (g *gml) readLine(l input.Line) error {
	text := l.Text
	if g.quoted.Len() > 0 {
		if g.quoted.WriteString(" " + text); g.quoted.Len() > input.MaxRecordBytes {
			return fmt.Errorf("a string is longer than the limit of %d MiB", input.MaxRecordBytes>>20)
		}
		if !strings.Contains(text, `"`) {
			return nil
		}
		text = g.quoted.String()
		g.quoted.Reset()
	}
	for at := gmlToken.FindStringIndex(text); at != nil && !g.ended; at = gmlToken.FindStringIndex(text) {
		token := text[at[0]:at[1]]
		if text = text[at[1]:]; token[0] == '"' && strings.Count(token, `"`) == 1 {
			g.quoted.WriteString(token)
		} else if err := g.readToken(l.Number, token); err != nil {
			return err
		}
	}
	return nil
}

func (g *gml) readToken(line int, token string) error {
	const itemDepth = 2 // a node or an edge in the graph
	switch {
	case token[0] == '#':
		return nil
	case token == "[" && len(g.path) == input.MaxNesting:
		return fmt.Errorf("GML lists are nested deeper than the limit of %d", input.MaxNesting)
	case token == "[":
		if g.path = append(g.path, g.key); len(g.path) == itemDepth {
			g.item, g.line = make(attributes), line
		}
	case token == "]" && (g.key != "" || len(g.path) == 0):
		return fmt.Errorf("the GML is broken: %.40q has no value", g.key)
	case token == "]":
		switch {
		case len(g.path) == itemDepth && g.path[1] == "node":
			g.addNode(g.line, g.item)
		case len(g.path) == itemDepth && g.path[1] == "edge":
			g.addLink(g.line, g.item)
		}
		g.path = g.path[:len(g.path)-1]
		g.ended = len(g.path) == 0
	case g.key == "":
		g.key = strings.ToLower(token)
		return nil
	case len(g.path) == itemDepth:
		g.item.set(g.key, strings.Clone(html.UnescapeString(strings.Trim(token, `"`))))
	}
	g.key = ""
	return nil
}
