package controller

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/tools/clientcmd"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/server/export"
	"github.com/tracecluster/tracecluster/internal/topology/label"
	"github.com/tracecluster/tracecluster/internal/topology/mirror"
	"github.com/tracecluster/tracecluster/internal/topology/treeapi"
)

// NewCommand returns the program.
func NewCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "topology-controller --server URL",
		Short:   "Keep a Kubernetes cluster's node labels, Kueue Topology and Volcano HyperNodes in step with a server",
		Example: "  topology-controller --server http://127.0.0.1:8080 --once --dry-run",
		Args:    cobra.NoArgs,
	}
	c, flags, rules := &Controller{Imports: label.Set{}}, cmd.Flags(), clientcmd.NewDefaultClientConfigLoadingRules()
	serverFlags, newLog := remote.AddFlags(cmd, "a reader's token, or with --import the administrator's"), cli.AddLogFlags(cmd)
	flags.StringVar(&rules.ExplicitPath, "kubeconfig", "", "the `file` that names the cluster (default: as kubectl finds it, or the pod's own)")
	flags.BoolVar(&c.DryRun, "dry-run", false, "log each change, and make none")
	flags.StringVar(&c.KueueTopology, "kueue-topology", "", "keep a Kueue Topology of this `name`")
	flags.BoolVar(&c.Volcano, "volcano", false, "keep Volcano HyperNodes")
	flags.Var(cli.Labels(c.Imports), "import", "give the hosts a label from their nodes', as in zone=topology.kubernetes.io/zone; it may be repeated")
	once := flags.Bool("once", false, "make one pass, and exit")
	interval := flags.Duration("interval", time.Minute, "the longest `time` between two passes")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := c.validate(*interval); err != nil {
			return err
		}
		config, err := clientcmd.NewNonInteractiveDeferredLoadingClientConfig(rules, &clientcmd.ConfigOverrides{}).ClientConfig()
		if err != nil {
			return fmt.Errorf("finding the Kubernetes cluster: %w", err)
		}
		config.QPS, config.Burst = 50, 100 // the default would take 17 minutes over 5,000 nodes
		if c.Cluster, err = dynamic.NewForConfig(config); err != nil {
			return err
		}
		server, err := serverFlags.Client()
		if err != nil {
			return err
		}
		tree, err := mirror.Open(cmd.Context(), server, "")
		if err != nil {
			return err
		}
		if c.Server, c.Log = treeapi.New(server), newLog(); *once {
			return c.Reconcile(cmd.Context(), tree.Current())
		}
		go tree.Follow(cmd.Context())
		c.Run(cmd.Context(), tree, *interval)
		return nil
	}
	return cmd
}

func (c *Controller) validate(interval time.Duration) error {
	for _, nodeLabel := range c.Imports {
		if strings.HasPrefix(nodeLabel, export.NodeLabelPrefix) {
			return fmt.Errorf("--import: %s comes from the tree, which would then be checked against itself", nodeLabel)
		}
	}
	if interval <= 0 {
		return errors.New("--interval must be more than 0")
	}
	return nil
}
