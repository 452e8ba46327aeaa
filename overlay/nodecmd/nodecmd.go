// Package nodecmd is the way in to the overlay-node program, whose parts are
// internal to the overlays.
package nodecmd

import (
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/overlay/internal/command"
)

// Main runs overlay-node with the process's arguments. After an error it exits
// the process with status 1.
func Main() { cli.Main(command.New()) }
