// Command overlay-node runs a node of an overlay that is built on the clusters,
// or simulates thousands of them.
package main

import "github.com/tracecluster/tracecluster/overlay/nodecmd"

func main() { nodecmd.Main() }
