package export

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/topology"
)

// A System is one that is told the place of each host on its own.
type System struct {
	Name, About string
	// write is given a host's leaf, which is nil only for a system that hasDefault.
	write      func(p Placer, id string, leaf *cluster) (string, error)
	hasDefault bool
}

// Systems lists every system.
func Systems() []System {
	return []System{
		{"hadoop", "the answer of a rack script, as in /oslo/r12", Placer.hadoop, true},
		{"ceph", "the answer of a CRUSH location hook", Placer.ceph, false},
		{"kafka", "the line broker.rack of server.properties", Placer.kafka, false},
		{"cassandra", "a cassandra-rackdc.properties", Placer.cassandra, false},
		{"cockroachdb", "the value of --locality", Placer.cockroach, false},
		{"nfd", "a file for Node Feature Discovery's features.d", Placer.nfd, false},
	}
}

// LookUpSystem returns the system of that name. Its error lists the names.
func LookUpSystem(name string) (System, error) {
	return byName(Systems(), func(s System) string { return s.Name }, "system", name)
}

// A Placer writes the places of a tree's hosts, at some of its levels.
type Placer struct {
	*topology.Tree
	tiers []int // from the top down; never empty
}

// NewPlacer takes the names of the levels to write. By default they are the leaves and every level
// that has a name or, if none has, all below the root.
func NewPlacer(tree *topology.Tree, levels []string) (Placer, error) {
	p := Placer{Tree: tree}
	if len(tree.Clusters) == 0 {
		return p, errNoClusters
	}
	for _, level := range levels {
		tier := tree.TierOf(level)
		if tier < 0 {
			return p, fmt.Errorf("the tree has no level %q; tracecluster clusters lists them", level)
		}
		p.tiers = append(p.tiers, tier)
	}
	anyNamed := slices.ContainsFunc(tree.Levels, func(name string) bool { return name != "" })
	for tier, name := range tree.Levels {
		if len(levels) == 0 && (name != "" || tier == tree.Depth() || tier > 0 && !anyNamed) {
			p.tiers = append(p.tiers, tier)
		}
	}
	slices.Sort(p.tiers)
	p.tiers = slices.Compact(p.tiers)
	return p, nil
}

// Place returns the place of a host or an address, as lines. A name that is not known is tried
// without its domain. If the place is unknown, the error says why, and the text is the system's default, if it has one.
func (p Placer) Place(system System, name string) (string, error) {
	at := p.Locate(name)
	if short, _, _ := strings.Cut(name, "."); at.Host == nil && !topology.IsAddress(name) && p.Host(short) != nil {
		at = p.Locate(short)
	}
	if at.Host != nil {
		name = at.Host.ID
	}
	if at.Cluster != nil && (len(at.Cluster.Children) == 0 || at.Cluster.Tier() >= p.tiers[len(p.tiers)-1]) {
		return system.write(p, name, at.Cluster)
	}
	var text string
	if system.hasDefault {
		text, _ = system.write(p, name, nil) // a default has nothing that could be wrong
	}
	if at.Cluster != nil {
		at.Basis += ", which are in several clusters"
	}
	return text, fmt.Errorf("the place of %q is unknown: %s", name, at.Basis)
}

// path spells a leaf's cluster at each of some tiers. A name need differ only from those in the same cluster of the tier before.
func (p Placer) path(leaf *cluster, tiers []int) (names []string) {
	above := p.Clusters[0]
	for _, tier := range tiers {
		own := leaf.At(tier)
		rivals := slices.DeleteFunc(slices.Clone(p.Clusters), func(c *cluster) bool {
			return c != c.At(tier) || c.Tier() < tier && len(c.Children) > 0 || c.At(above.Tier()) != above
		})
		names, above = append(names, refusing(plainSyntax, hadoopDefault).Clusters(rivals, nil)[own]), own
	}
	return names
}

const hadoopDefault = "default-rack"

// hadoop gives every host a path of one depth, as it must.
func (p Placer) hadoop(_ string, leaf *cluster) (string, error) {
	if leaf == nil {
		return strings.Repeat("/"+hadoopDefault, len(p.tiers)) + "\n", nil
	}
	return "/" + strings.Join(p.path(leaf, p.tiers), "/") + "\n", nil
}

// crushTypes are the buckets above a host in Ceph's default map, from the lowest up.
var crushTypes = []string{"rack", "row", "pdu", "pod", "room", "datacenter", "zone", "region"}

func isDataCentre(level string) bool {
	return slices.Contains([]string{"site", "datacenter", "datacentre", "dc"}, strings.ToLower(level))
}

// ceph gives a level the type of its name, or else the next above the level below. Bucket names are unique across the map.
func (p Placer) ceph(id string, leaf *cluster) (string, error) {
	if !plainName.MatchString(id) {
		return "", fmt.Errorf("the host id %q cannot name a CRUSH bucket; give the host another with tracecluster rename", id)
	}
	syntax := plainSyntax
	syntax.Refuses = func(name string) bool { return name == "default" || p.Host(name) != nil }
	names, pairs, kind := syntax.Clusters(p.Clusters, nil), []string{"host=" + id}, -1
	for i, tier := range slices.Backward(p.tiers) {
		level := strings.ToLower(p.Levels[tier])
		if isDataCentre(level) {
			level = "datacenter"
		}
		if kind = max(kind+1, slices.Index(crushTypes, level)); kind == len(crushTypes) {
			return "", fmt.Errorf("no CRUSH type is left for tier %d; choose fewer --levels", tier)
		}
		if i == 0 || leaf.At(tier) != leaf.At(p.tiers[i-1]) {
			pairs = append(pairs, crushTypes[kind]+"="+names[leaf.At(tier)])
		}
	}
	return strings.Join(append(pairs, "root=default"), " ") + "\n", nil
}

func (p Placer) kafka(_ string, leaf *cluster) (string, error) {
	return "broker.rack=" + plainSyntax.Clusters(p.Clusters, nil)[leaf.At(p.tiers[len(p.tiers)-1])] + "\n", nil
}

// cassandra takes the lowest level for the rack. The data centre is the level so named, or else the highest, or the root if that is the rack.
func (p Placer) cassandra(_ string, leaf *cluster) (string, error) {
	centre, rack := 0, p.tiers[len(p.tiers)-1]
	if i := slices.IndexFunc(p.tiers, func(tier int) bool { return isDataCentre(p.Levels[tier]) }); i >= 0 || len(p.tiers) > 1 {
		centre = p.tiers[max(0, i)]
	}
	path := p.path(leaf, []int{centre, rack})
	return "dc=" + path[0] + "\nrack=" + path[1] + "\n", nil
}

func (p Placer) cockroach(_ string, leaf *cluster) (string, error) {
	keys, pairs := p.LevelIdentifiers(plainSyntax), p.path(leaf, p.tiers)
	for i, tier := range p.tiers {
		pairs[i] = keys[tier] + "=" + pairs[i]
	}
	return strings.Join(pairs, ",") + "\n", nil
}

func (p Placer) nfd(_ string, leaf *cluster) (string, error) {
	return NewNodeLabels(p.Tree).lines(leaf, "%s=%s\n"), nil
}
