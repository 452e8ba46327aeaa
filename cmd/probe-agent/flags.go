package main

import (
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/agent"
	"github.com/tracecluster/tracecluster/internal/agent/diagnose"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/traceroute"
)

const networkUsage = "the `name` of this host's private address space"

func addLimitFlags(cmd *cobra.Command) *wire.Limits {
	var limits wire.Limits
	flags := cmd.Flags()
	flags.Float64Var(&limits.Rate, "rate", wire.DefaultRate, "send at most this many `packets` a second")
	flags.Var(cli.Prefixes(&limits.Allow), "allow", "probe only targets within these prefixes")
	flags.Var(cli.Prefixes(&limits.Deny), "deny", "never probe targets within these prefixes")
	flags.StringVar(&limits.Interface, "interface", "", "the `name` of the network interface to probe from, whose address is then this host's (default: as the routing table chooses)")
	return &limits
}

// addAgentFlags returns a config that is complete once the command runs.
func addAgentFlags(cmd *cobra.Command) *agent.Config {
	var config agent.Config
	server := remote.AddFlags(cmd, "the token to enrol with")
	cmd.PreRunE = func(*cobra.Command, []string) (err error) {
		config.Server, config.Token = server.URL, server.Token
		config.HTTPClient, err = server.HTTPClient()
		return err
	}
	flags := cmd.Flags()
	flags.StringVar(&config.Host, "host", "", "this host's `id` (default: the one it enrolled with, or else its host name)")
	flags.TextVar(&config.Addr, "addr", netip.Addr{}, "the `address` at which other hosts probe this one (default: the one it reaches the server from)")
	flags.StringVar(&config.Network, "network", "", networkUsage)
	flags.StringVar(&config.StateDir, "state-dir", agent.DefaultStateDir(), "the `folder` for the agent's identity and spool")
	return &config
}

func addFullFlag(cmd *cobra.Command, options *traceroute.Options) {
	cmd.Flags().BoolVar(&options.Full, "full", false, "probe every hop of every trace, and fill in none from other traces")
}

// addOriginFlags returns a function that gives the origin, once flags are parsed.
func addOriginFlags(cmd *cobra.Command) func() (measure.Origin, error) {
	var origin measure.Origin
	cmd.Flags().StringVar(&origin.Source, "host", "", "this host's `id` in the result (default: its host name)")
	cmd.Flags().StringVar(&origin.Network, "network", "", networkUsage)
	return func() (measure.Origin, error) { return agent.Identify(origin) }
}

// addFamilyFlags returns a function that resolves a target, once flags are parsed.
func addFamilyFlags(cmd *cobra.Command) func(text string) (diagnose.Target, error) {
	only4 := cmd.Flags().BoolP("ipv4", "4", false, "use a name's IPv4 address")
	only6 := cmd.Flags().BoolP("ipv6", "6", false, "use a name's IPv6 address")
	cmd.MarkFlagsMutuallyExclusive("ipv4", "ipv6")
	return func(text string) (diagnose.Target, error) {
		switch {
		case *only4:
			return diagnose.Resolve(cmd.Context(), "ip4", text)
		case *only6:
			return diagnose.Resolve(cmd.Context(), "ip6", text)
		}
		return diagnose.Resolve(cmd.Context(), "ip", text)
	}
}
