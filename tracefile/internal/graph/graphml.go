package graph

import (
	"cmp"
	"errors"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// GraphML is the XML that the Topology Zoo, NetworkX, Gephi and yEd write.
var GraphML = parse.XMLFormat{Name: "graphml", Roots: []string{"graphml"}, Read: readGraphML}

// graphMLKeys are the attributes that a document declares.
type graphMLKeys struct {
	names    map[string]string     // by id
	defaults map[string]attributes // for "node", "edge" and "all"
}

func readGraphML(f *parse.File, x *input.XML, root *input.Element) error {
	if f.Options.Graph == nil {
		return errGraph
	}
	n := newNetwork(f)
	keys := graphMLKeys{make(map[string]string), map[string]attributes{"node": {}, "edge": {}, "all": {}}}
	for e := range x.Elements("key", "node", "edge", "hyperedge") {
		switch e.Name {
		case "key":
			keys.names[e.Attr("id")] = cmp.Or(e.Attr("attr.name"), e.Attr("id"))
			if defaults, ok := keys.defaults[cmp.Or(e.Attr("for"), "all")]; ok {
				defaults.set(keys.names[e.Attr("id")], e.Child("default").Text())
			}
		case "hyperedge":
			f.Reject(e.Line, errors.New("a hyperedge is not a link between two nodes"))
		default:
			keys.add(n, e)
		}
	}
	if x.Err() == nil {
		n.finish(root.Line)
	}
	return nil
}

// add adds a node, with any graph within it, or an edge.
func (keys graphMLKeys) add(n *network, e *input.Element) {
	a := make(attributes)
	for _, name := range []string{"id", "source", "target"} {
		a.set(name, e.Attr(name))
	}
	for data := range e.All("data") {
		a.set(cmp.Or(keys.names[data.Attr("key")], data.Attr("key")), data.Text())
		for _, shape := range []string{"ShapeNode", "GenericNode", "SVGNode", "ImageNode"} { // yEd's
			a.set("label", data.Child(shape).Child("NodeLabel").Text())
		}
	}
	for _, defaults := range []attributes{keys.defaults[e.Name], keys.defaults["all"]} {
		for name, value := range defaults {
			a.set(name, value)
		}
	}
	if e.Name == "edge" {
		n.addLink(e.Line, a)
		return
	}
	n.addNode(e.Line, a)
	for _, name := range []string{"node", "edge"} {
		for inner := range e.Child("graph").All(name) {
			if inner.Name == name {
				keys.add(n, inner)
			}
		}
	}
}
