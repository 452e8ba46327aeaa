package demo

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
	"github.com/tracecluster/tracecluster/quality"
)

const qualityText = `
Version %d (%s), scored against the true RTTs, which the server never sees:

  hosts     %d
  clusters  %d, with %.1f%% of the hosts alone
  fcr       %.3f, the share of a host's fellows that are not among its nearest
  intra     %.2f ms to a fellow member, against %.1f ms to any host
  cost      %.1f probes a host
`

const whereToLook = `
The server keeps running at %[1]s/ until you press Ctrl-C. Try:

  export TRACECLUSTER_TOKEN=%[2]s
  curl -H "Authorization: Bearer $TRACECLUSTER_TOKEN" %[1]s/v1/clusters
  curl -H "Authorization: Bearer $TRACECLUSTER_TOKEN" %[1]s/v1/hosts/%[3]s/cluster
`

const pageLink = `
Open the operators' page. This link signs you in as a reader:

  %s/ui/sign-in?token=%s
`

// printScore returns the true fcr.
func (d *demo) printScore(c api.Clustering) float64 {
	var leaves []clustering.Cluster
	for _, leaf := range c.Clusters {
		leaves = append(leaves, clustering.Cluster{Hosts: leaf.Hosts})
	}
	labels := evaluate.Labels(d.network.Network, leaves)
	score := quality.Score(labels, d.network.RTT)
	allInOne := quality.Score(make([]int, d.Hosts), d.network.RTT)
	fmt.Fprintf(d.Stdout, qualityText, c.Version, c.Algorithm, d.Hosts, score.Clusters, 100*score.Alone, score.FCR,
		score.IntraMS, allInOne.IntraMS, float64(d.probes.Load())/float64(d.Hosts))
	tree := &clustering.Result{}
	for _, cluster := range slices.Concat(c.Parents, c.Clusters) {
		tree.Clusters = append(tree.Clusters, clustering.Cluster{ID: cluster.ID, Parent: cluster.Parent, Tier: cluster.Tier, Size: cluster.Size, Hosts: cluster.Hosts})
	}
	fmt.Fprintf(d.Stdout, "  found     %s\n\n", evaluate.PlacesFound(tree, evaluate.LocationOf(d.network.Network)))
	render.Levels(d.Stdout, c.Levels, c.Warnings)
	return score.FCR
}

func (d *demo) printCommands() {
	fmt.Fprintf(d.Stdout, whereToLook, d.url, d.shownToken, url.PathEscape(d.network.Hosts()[0].ID))
}

func (d *demo) printAudit(report api.Report, trueFCR float64, readerToken string) error {
	var text strings.Builder
	if s := report.Served; s.FCR == nil {
		fmt.Fprintf(&text, "\nThe server's own audit gives no estimate. %s\n", report.Unknown)
	} else {
		fmt.Fprintf(&text, "\nThe server's own audit, from %d pings that no algorithm was given, estimates\n", report.Audit.Pings)
		fmt.Fprintf(&text, "an fcr of %.3f (95%% interval: %.3f to %.3f), where the true one is %.3f.\n\n", *s.FCR, *s.FCRLow, *s.FCRHigh, trueFCR)
		text.WriteString("  algorithm     fcr  clusters  alone     intra  probes a host\n")
		for _, s := range append([]api.Score{s}, report.Baselines...) {
			if s.FCR != nil && s.IntraMS != nil {
				fmt.Fprintf(&text, "  %-10s  %.3f  %8d  %4.1f%%  %5.2f ms  %13.1f\n", s.Algorithm, *s.FCR, s.Clusters, 100*s.Alone, *s.IntraMS, s.ProbesPerHost)
			}
		}
	}
	fmt.Fprintf(&text, pageLink, d.url, readerToken)
	_, err := fmt.Fprint(d.Stdout, text.String())
	return err
}
