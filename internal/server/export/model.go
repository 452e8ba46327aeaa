package export

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/tracecluster/tracecluster/internal/input/linkgraph"
	"github.com/tracecluster/tracecluster/internal/topology"
)

// A Model is one named tree, ready to be written in any [Format]. It is safe
// for concurrent use.
type Model struct {
	*topology.Tree
	routers Routers
	pids    func() *pidMap

	graphLock chan struct{} // holds a token while graph is in use
	graph     *routerGraph
}

// Routers returns the graph of the hosts' traces. It is called when a format first
// needs it, and not again unless it fails.
type Routers func(context.Context) (*linkgraph.Graph, error)

type (
	cluster = topology.Cluster
	host    = topology.Host
)

// clusterID is what can be a label value, a PID, a switch and a group alike.
var clusterID = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9_-]{0,61}[A-Za-z0-9])?$`)

// plainName is a host id that looks like the name of a machine.
var plainName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]*$`)

// New returns the model of a tree. Routers may be nil.
func New(tree *topology.Tree, routers Routers) *Model {
	m := &Model{Tree: tree, routers: routers, graphLock: make(chan struct{}, 1)}
	m.pids = sync.OnceValue(m.assignPIDs)
	return m
}

// plainSyntax is what most systems take for a name, and none reads as anything else.
var plainSyntax = topology.Syntax{Punctuation: "-_.", MaxLength: 63}

// refusing returns a syntax that also rules out some words.
func refusing(s topology.Syntax, words ...string) topology.Syntax {
	s.Refuses = func(name string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.EqualFold(word, name) })
	}
	return s
}

const sharedAddress = "other hosts have its address too"
