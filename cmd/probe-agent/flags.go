package main

import (
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/agent"
	"github.com/tracecluster/tracecluster/internal/prober"
)

func addLimitFlags(cmd *cobra.Command) *prober.Limits {
	var limits prober.Limits
	flags := cmd.Flags()
	flags.Float64Var(&limits.Rate, "rate", prober.DefaultRate, "send at most this many `packets` a second")
	flags.Var(&limits.Allow, "allow", "probe only targets within these prefixes")
	flags.Var(&limits.Deny, "deny", "never probe targets within these prefixes")
	return &limits
}

func addAgentFlags(cmd *cobra.Command) *agent.Config {
	var config agent.Config
	flags := cmd.Flags()
	flags.StringVar(&config.Server, "server", "", "the server's `URL`")
	flags.StringVar(&config.Token, "token", "", "the token to enrol with; prefer TRACECLUSTER_TOKEN, which other users cannot see")
	flags.StringVar(&config.Host, "host", "", "this host's `id` (default: the one it enrolled with, or else its host name)")
	flags.TextVar(&config.Addr, "addr", netip.Addr{}, "the `address` at which other hosts probe this one (default: the one it reaches the server from)")
	flags.StringVar(&config.Network, "network", "", "the `name` of this host's private address space")
	flags.StringVar(&config.StateDir, "state-dir", agent.DefaultStateDir(), "the `folder` for the agent's identity and spool")
	return &config
}
