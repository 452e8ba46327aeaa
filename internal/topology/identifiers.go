package topology

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// A Syntax says which names another system takes: ASCII letters and digits, with some punctuation between them.
type Syntax struct {
	// Punctuation is what it takes. The first mark stands in for all others.
	Punctuation string
	MaxLength   int
	LowerCase   bool
	// Refuses, if set, rules out names that the system would misread.
	Refuses func(string) bool
}

// hashLength keeps a name readable. Two names whose hashes meet all the same are numbered.
const hashLength = 8

// spell returns the nearest that the syntax has to a name. If that has lost letters,
// or if marked is true, it ends in a hash of the name.
func (s Syntax) spell(name string, marked bool) string {
	var spelt []byte
	pending := ""
	for _, r := range norm.NFKD.String(name) {
		switch {
		case r <= unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r)):
			if len(spelt) > 0 {
				spelt = append(spelt, pending...)
			}
			spelt, pending = append(spelt, byte(r)), ""
		case unicode.Is(unicode.Mn, r):
		case strings.ContainsRune(s.Punctuation, r):
			pending += string(r)
		default:
			marked = marked || unicode.IsLetter(r) || unicode.IsNumber(r)
			pending = cmp.Or(pending, s.Punctuation[:1])
		}
	}
	text := string(spelt)
	if s.LowerCase {
		text = strings.ToLower(text)
	}
	if !marked && text != "" && len(text) <= s.MaxLength {
		return text
	}
	sum := sha256.Sum256([]byte(name))
	text = strings.TrimRight(text[:min(len(text), s.MaxLength-1-hashLength)], s.Punctuation)
	return strings.TrimLeft(text+s.Punctuation[:1], s.Punctuation) + hex.EncodeToString(sum[:])[:hashLength]
}

// Spell gives each of some things an identifier that no other has. Each thing has one or more
// names, the best first. A name is used if no other thing's is spelt the same, or if it is the
// only one of those that needs no change. A thing whose names are all taken gets a hash too.
func (s Syntax) Spell(things [][]string) []string {
	identifiers, taken := make([]string, len(things)), map[string]bool{}
	for round, left := 0, len(things); left > 0; round++ {
		claims := map[string][]claim{}
		for i, names := range things {
			if identifiers[i] == "" {
				spelt := s.attempt(names, round, i)
				claims[spelt] = append(claims[spelt], claim{i, spelt == names[min(round, len(names)-1)]})
			}
		}
		for spelt, rivals := range claims {
			if winner, ok := winnerOf(rivals); ok && !taken[spelt] && (s.Refuses == nil || !s.Refuses(spelt)) {
				identifiers[winner], taken[spelt] = spelt, true
				left--
			}
		}
	}
	return identifiers
}

// attempt returns what a thing asks for in a round.
func (s Syntax) attempt(names []string, round, thing int) string {
	switch last := names[len(names)-1]; {
	case round < len(names):
		return s.spell(names[round], false)
	case round == len(names):
		return s.spell(last, true)
	default:
		return s.spell(last+" "+strconv.Itoa(thing)+" "+strconv.Itoa(round), true)
	}
}

type claim struct {
	thing     int
	unchanged bool
}

func winnerOf(rivals []claim) (thing int, ok bool) {
	if len(rivals) > 1 {
		rivals = slices.DeleteFunc(rivals, func(c claim) bool { return !c.unchanged })
	}
	if len(rivals) != 1 {
		return 0, false
	}
	return rivals[0].thing, true
}

// Clusters spells each cluster's name, or the id of one that has none, so that no two are alike.
// Clusters with one name are told apart by those of their ancestors, and failing that by their ids.
// Prefix, which may be nil, gives what to put before a name.
func (s Syntax) Clusters(all []*Cluster, prefix func(*Cluster) string) map[*Cluster]string {
	identifiers, taken, refuses := make(map[*Cluster]string, len(all)), map[string]bool{}, s.Refuses
	s.Refuses = func(spelt string) bool { return taken[spelt] || refuses != nil && refuses(spelt) }
	// The operator's "c7" comes before the id c7.
	for _, named := range []bool{true, false} {
		clusters := slices.DeleteFunc(slices.Clone(all), func(c *Cluster) bool { return (c.Name != "") != named })
		things := make([][]string, len(clusters))
		for i, c := range clusters {
			if things[i] = c.names(); prefix != nil {
				for n, name := range things[i] {
					things[i][n] = prefix(c) + name
				}
			}
		}
		for i, spelt := range s.Spell(things) {
			identifiers[clusters[i]], taken[spelt] = spelt, true
		}
	}
	return identifiers
}

// names lists what a cluster could be called, from the shortest to the most exact.
func (c *Cluster) names() []string {
	if c.Name == "" {
		return []string{c.ID, "cluster-" + c.ID}
	}
	var path []string
	for _, ancestor := range c.Path {
		if ancestor.Name != "" {
			path = append(path, ancestor.Name)
		}
	}
	qualified := strings.Join(path, ".")
	return []string{c.Name, qualified, qualified + "." + c.ID}
}

var looksUnnamed = regexp.MustCompile(`^tier.\d+$`)

// LevelIdentifiers spells the name of each tier, or "tier-N" for one that has none, so that no two are alike.
func (t *Tree) LevelIdentifiers(s Syntax) []string {
	things := make([][]string, len(t.Levels))
	for tier, name := range t.Levels {
		if looksUnnamed.MatchString(s.spell(name, false)) {
			name += "-level"
		}
		name = cmp.Or(name, unnamedLevel(tier))
		things[tier] = []string{name, name + "-level"}
	}
	return s.Spell(things)
}
