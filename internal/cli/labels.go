package cli

import (
	"maps"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/tracecluster/tracecluster/internal/topology/label"
)

// Labels returns the value of a flag that adds labels to a set. It may be repeated, or given
// several with commas between them. A comma is part of a value unless every part is KEY=VALUE.
func Labels(set label.Set) pflag.Value { return labels(set) }

type labels label.Set

func (l labels) Set(text string) error {
	pairs := strings.Split(text, ",")
	if slices.ContainsFunc(pairs, func(pair string) bool { return !strings.Contains(pair, "=") }) {
		pairs = []string{text}
	}
	parsed, err := label.Parse(pairs...)
	for key, value := range parsed {
		if err := label.Set(l).Add(key, value); err != nil {
			return err
		}
	}
	return err
}

func (l labels) String() string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(l)) {
		pairs = append(pairs, key+"="+l[key])
	}
	return strings.Join(pairs, ",")
}

func (labels) Type() string { return "KEY=VALUE" }
