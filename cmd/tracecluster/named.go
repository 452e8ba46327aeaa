package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/mirror"
	"github.com/tracecluster/tracecluster/internal/topology/naming"
	"github.com/tracecluster/tracecluster/measure"
)

// addLabelledFileFlags is addFileFlags for a command that shows names.
func addLabelledFileFlags(cmd *cobra.Command) fileFlags {
	f := addFileFlags(cmd)
	cmd.Flags().StringVar(f.labels, "labels", "", "name the clusters of trace files from this table `file`, which has the column host and one for each label")
	return f
}

// orServer is serverOrFiles for a command that has --labels.
func (f fileFlags) orServer(flags *remote.Flags, paths []string) (client, error) {
	server, err := serverOrFiles(flags, paths)
	if server != nil && *f.labels != "" {
		return nil, errors.New("--labels goes with trace files; give a server its labels with tracecluster label")
	}
	return server, err
}

// namedFiles are trace files, clustered and named.
type namedFiles struct {
	*naming.Names
	result *clustering.Result
	hosts  []clustering.Host // those whose addresses are known
}

// name clusters files, and shows watch each measurement that it takes in.
func (f fileFlags) name(cmd *cobra.Command, paths []string, watch func(measure.Measurement)) (named namedFiles, err error) {
	var labels map[string]label.Set
	if *f.labels != "" {
		if labels, err = readLabels(cmd, []string{*f.labels}, f.input.Options().Encoding, nil); err != nil {
			return named, err
		}
	}
	origins := map[string]measure.Origin{}
	named.result, err = f.clusterAndWatch(cmd, paths, func(m measure.Measurement) {
		if o := m.From(); (o.SourceAddr.IsValid() || o.PublicAddr.IsValid()) && supersedes(o, origins[o.Source]) {
			origins[o.Source] = o
		}
		watch(m)
	})
	if err != nil {
		return named, err
	}
	for id, o := range origins {
		named.hosts = append(named.hosts, clustering.Host{ID: id, Addr: o.SourceAddr, PublicAddr: o.PublicAddr, Network: o.Network})
	}
	named.Names = naming.Of(named.result, labels, naming.Given{})
	if len(labels) > 0 {
		known := tree.Of(named.result).Lookup()
		warnOfAbsent(cmd.ErrOrStderr(), slices.DeleteFunc(slices.Collect(maps.Keys(labels)), known.Has))
	}
	return named, nil
}

// namesIn is nil without --labels, so that the output has no room for names.
func (f fileFlags) namesIn(named namedFiles) *naming.Names {
	if *f.labels == "" {
		return nil
	}
	return named.Names
}

// supersedes prefers the newer origin, and is the same in any order of input.
func supersedes(a, b measure.Origin) bool {
	return cmp.Or(a.Time.Compare(b.Time), a.PublicAddr.Compare(b.PublicAddr), a.SourceAddr.Compare(b.SourceAddr)) > 0
}

// topology is name, for a command that needs the tree as a server would serve it.
func (f fileFlags) topology(cmd *cobra.Command, paths []string, watch func(measure.Measurement)) (*topology.Tree, error) {
	named, err := f.name(cmd, paths, watch)
	if err != nil {
		return nil, err
	}
	return named.topology()
}

func (n namedFiles) topology() (*topology.Tree, error) {
	return topology.New(n.Describe(n.hosts, nil), naming.RTTs(n.result.RTT))
}

// topologyOf gets a server's tree. If cache is not "", that file stands in for a server that is away.
func topologyOf(ctx context.Context, warnings io.Writer, server client, cache string) (*topology.Tree, error) {
	m, err := mirror.Open(ctx, server, cache)
	if err != nil {
		return nil, err
	}
	if m.Current().Err != nil {
		fmt.Fprintf(warnings, "warning: using version %d from %s: %v\n", m.Current().Version, cache, m.Current().Err)
	}
	return m.Current().Tree, nil
}

func ignore(measure.Measurement) {}
