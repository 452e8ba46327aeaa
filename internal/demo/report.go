package demo

import (
	"fmt"
	"net/url"
	"slices"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/quality"
)

const qualityText = `
Version %d (%s), scored against the true RTTs, which the server never sees:

  hosts     %d
  clusters  %d, with %.1f%% of the hosts alone
  fcr       %.3f, the share of a host's fellows that are not among its nearest
  intra     %.1f ms to a fellow member, against %.1f ms to any host
  cost      %.1f probes a host
`

const whereToLook = `
The server keeps running at %[1]s/ until you press Ctrl-C. Try:

  export TRACECLUSTER_TOKEN=%[2]s
  curl -H "Authorization: Bearer $TRACECLUSTER_TOKEN" %[1]s/v1/clusters
  curl -H "Authorization: Bearer $TRACECLUSTER_TOKEN" %[1]s/v1/hosts/%[3]s/cluster
`

func (d *demo) report(c api.Clustering) error {
	labels := slices.Repeat([]int{-1}, d.Hosts)
	for label, cluster := range c.Clusters {
		for _, host := range cluster.Hosts {
			if i, ok := d.network.Index(host); ok {
				labels[i] = label
			}
		}
	}
	score := quality.Score(labels, d.network.RTT)
	allInOne := quality.Score(make([]int, d.Hosts), d.network.RTT)

	text := fmt.Sprintf(qualityText, c.Version, c.Algorithm, d.Hosts, score.Clusters, 100*score.Alone, score.FCR,
		score.IntraMS, allInOne.IntraMS, float64(d.probes.Load())/float64(d.Hosts))
	text += fmt.Sprintf(whereToLook, d.url, d.shownToken, url.PathEscape(d.network.Hosts()[0].ID))
	_, err := fmt.Fprint(d.Stdout, text)
	return err
}
