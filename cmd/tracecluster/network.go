package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/internal/sim/netsim"
	"github.com/tracecluster/tracecluster/tracefile"
)

// networkFlags describe a simulated network.
type networkFlags struct {
	topology, generate, rtt string
	hostsFile, noise        string
	hosts, sites, routers   int
	private                 bool
}

func addNetworkFlags(cmd *cobra.Command) *networkFlags {
	n := &networkFlags{}
	flags := cmd.Flags()
	flags.StringVar(&n.topology, "topology", "", "a `file` of lines \"router router latency_ms [routing_weight]\", or CSV, GML or GraphML")
	flags.StringVar(&n.generate, "generate", "", "generate a `company|star|transit-stub|barabasi-albert` topology")
	flags.IntVar(&n.routers, "routers", 5000, "the size of a generated barabasi-albert topology")
	flags.StringVar(&n.rtt, "rtt", "", "a `file` of source,target,rtt_ms: a network with pings but no paths")
	flags.IntVar(&n.hosts, "hosts", 0, "attach this many hosts to random routers")
	flags.IntVar(&n.sites, "sites", 0, "attach them to no more than this many routers")
	flags.StringVar(&n.hostsFile, "hosts-file", "", "a `file` of lines \"host router access_ms\"")
	flags.StringVar(&n.noise, "noise", "on", "`on|off`: as awkward as the Internet, or as ideal as in the papers")
	flags.BoolVar(&n.private, "private", false, "use private addresses only, as a company's network does")
	return n
}

func (n *networkFlags) validate() error {
	sources := 0
	for _, source := range []string{n.topology, n.generate, n.rtt} {
		sources += min(1, len(source))
	}
	switch {
	case sources != 1:
		return errors.New("give one of --topology, --generate and --rtt")
	case n.noise != "on" && n.noise != "off":
		return fmt.Errorf("--noise is on or off, not %q", n.noise)
	case n.hosts < 0 || n.hosts > netsim.MaxHosts:
		return fmt.Errorf("--hosts is not between 1 and %d", netsim.MaxHosts)
	case n.routers < 3 || n.routers > 1_000_000:
		return errors.New("--routers is not between 3 and 1000000")
	case n.sites < 0 || n.sites > 0 && n.hosts == 0:
		return errors.New("--sites is a positive number that goes with --hosts")
	case n.generate == "company" && (n.hostsFile != "" || n.sites > 0):
		return errors.New("a company places its own hosts; give only --hosts")
	case n.rtt != "" && (n.hosts > 0 || n.hostsFile != ""):
		return errors.New("--rtt names its own hosts; leave out --hosts and --hosts-file")
	case n.rtt == "" && (n.hosts > 0) == (n.hostsFile != ""):
		return errors.New("give one of --hosts and --hosts-file")
	}
	return nil
}

// load reads the files once, and returns the network for each seed.
func (n *networkFlags) load(cmd *cobra.Command) (evaluate.Networks, error) {
	if err := n.validate(); err != nil {
		return nil, err
	}
	if n.rtt != "" {
		var matrix netsim.Matrix
		options := tracefile.Options{Strict: true, Stdin: cmd.InOrStdin(), Log: cmd.ErrOrStderr()}
		_, err := tracefile.Read(cmd.Context(), []string{n.rtt}, options, matrix.Add)
		return func(seed uint64) (*netsim.Network, error) { return matrix.Network(n.config(seed)) }, err
	}
	if n.generate == "company" {
		return func(seed uint64) (*netsim.Network, error) { return netsim.CompanyOf(n.hosts).Generate(n.config(seed)) }, nil
	}
	topology, err := n.topologies(cmd)
	if err != nil {
		return nil, err
	}
	var listed []netsim.Placement
	if n.hostsFile != "" {
		listed, err = netsim.ReadPlacements(cmd.Context(), n.hostsFile, cmd.InOrStdin(), topology(0))
	}
	return func(seed uint64) (*netsim.Network, error) {
		t, placements := topology(seed), listed
		if placements == nil {
			placements = t.Place(n.hosts, n.sites, seed)
		}
		return netsim.New(t, placements, n.config(seed))
	}, err
}

func (n *networkFlags) topologies(cmd *cobra.Command) (func(seed uint64) *netsim.Topology, error) {
	switch n.generate {
	case "":
		t, err := netsim.ReadTopologyWith(cmd.Context(), n.topology, tracefile.Options{Stdin: cmd.InOrStdin(), Log: cmd.ErrOrStderr()})
		return func(uint64) *netsim.Topology { return t }, err
	case "star":
		return func(uint64) *netsim.Topology { return netsim.Star() }, nil
	case "transit-stub":
		return netsim.DefaultTransitStub().Generate, nil
	case "barabasi-albert":
		return func(seed uint64) *netsim.Topology { return netsim.BarabasiAlbert(n.routers, seed) }, nil
	default:
		return nil, fmt.Errorf("--generate is company, star, transit-stub or barabasi-albert, not %q", n.generate)
	}
}

func (n *networkFlags) config(seed uint64) netsim.Config {
	config := netsim.Config{Seed: seed, Private: n.private, ReplyTTLs: n.generate == "company"}
	switch {
	case n.noise == "off":
	case n.generate == "company":
		config.Noise = netsim.DataCentre()
	default:
		config.Noise = netsim.Internet()
	}
	return config
}
