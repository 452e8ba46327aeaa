// Command topology-controller puts a server's named tree into a Kubernetes cluster.
package main

import (
	"github.com/tracecluster/tracecluster/integrations/internal/controller"
	"github.com/tracecluster/tracecluster/internal/cli"
)

func main() { cli.Main(controller.NewCommand()) }
