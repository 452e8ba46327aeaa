package main

import (
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/clusterflags"
	"github.com/tracecluster/tracecluster/internal/scheduler/audit"
	"github.com/tracecluster/tracecluster/internal/server"
)

const day = 24 * time.Hour

// addServerFlags returns a function that gives the settings, once flags are parsed.
func addServerFlags(cmd *cobra.Command) func() server.Config {
	var c server.Config
	flags, options := cmd.Flags(), clusterflags.Add(cmd)
	flags.StringVar(&c.Token, "token", "",
		"an administrator's token, best given as TRACECLUSTER_TOKEN (default: one made at the first start)")
	flags.Var(cli.Prefixes(&c.FleetNetworks), "fleet-networks", "believe an agent that claims an address within these, wherever it calls from")
	flags.Var(cli.Prefixes((*[]netip.Prefix)(&c.TrustedProxies)), "trusted-proxies", "believe the X-Forwarded-For of callers within these")
	flags.TextVar(&c.PublicURL, "public-url", c.PublicURL, "the `URL` at which a proxy serves this server, with any path (default: what each request says)")
	flags.Float64Var(&c.Limits.AgentRate, "agent-rate-limit", 100, "the most `calls` a second for an agent's token; 0 for no limit")
	flags.Float64Var(&c.Limits.Rate, "rate-limit", 5000, "the most `calls` a second for a reader's, a node's or an enrolment token; 0 for no limit")

	flags.DurationVar(&c.Lifetimes.Refresh, "refresh", day, "have agents repeat measurements of this age; 0 for never")
	flags.DurationVar(&c.Lifetimes.Retention, "retention", 7*day, "remove agents' measurements of this age; 0 for never")
	flags.DurationVar(&c.Lifetimes.ImportRetention, "import-retention", 0, "remove measurements and hosts that were imported this long ago (default: never)")
	flags.DurationVar(&c.Lifetimes.DepartAfter, "depart-after", day, "take a host out of the clusters when its agent has been silent this long; 0 for never")
	flags.DurationVar(&c.Lifetimes.ForgetAfter, "forget-after", 30*day, "remove a host and its token when its agent has been silent this long; 0 for never")

	flags.DurationVar(&c.Audits.Every, "audit-every", day, "the time between audits of the clusters' quality; 0 for only on request")
	flags.IntVar(&c.Audits.Budget, "audit-budget", audit.DefaultBudget, "the most `pings` that an audit asks of each host, on average")
	baselines := flags.StringSlice("audit-baselines", []string{string(clustering.GNP), string(clustering.Vivaldi)},
		"the `algorithms` that an audit runs for comparison, each on probes of its own, or none")

	flags.DurationVar(&c.Watch.Every, "watch-every", 10*time.Second, "the period in which each agent sends about 25 watch probes and one summary; 0 for no watching")
	flags.DurationVar(&c.Watch.Retention, "watch-retention", 30*day, "remove incidents and the history of loss and delay at this age; 0 for never")
	flags.StringVar(&c.Watch.Webhook, "incident-webhook", "", "a `URL` to which each incident is posted when it opens and when it ends")
	flags.StringVar(&c.Watch.Alertmanager, "alertmanager", "", "the `URL` of an Alertmanager to send incidents to")

	return func() server.Config {
		c.Options, c.Token = *options, strings.TrimSpace(c.Token)
		for _, name := range *baselines {
			if name != "none" {
				c.Audits.Baselines = append(c.Audits.Baselines, clustering.Algorithm(name))
			}
		}
		return c
	}
}
