package command

import (
	"fmt"
	"net/netip"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/saxons"
	"github.com/tracecluster/tracecluster/overlay/saxonsdht"
)

// addMeshFlags adds the settings that real and simulated meshes both have.
func addMeshFlags(cmd *cobra.Command, prefix string, s *saxons.Settings) {
	flags := cmd.Flags()
	flags.IntVar(&s.Active, prefix+"links", s.Active, "the links that a Saxons node makes")
	flags.IntVar(&s.MaxDegree, prefix+"max-degree", s.MaxDegree, "the most links that it has, with those that others make")
	flags.IntVar(&s.Random, prefix+"random-links", s.Random, "how many of the links that it makes are random, not short")
	flags.DurationVar(&s.Threshold, prefix+"threshold", s.Threshold, "how much less RTT a link must have to replace another")
	flags.IntVar(&s.Tuning, prefix+"tuning", s.Tuning, "the `periods` in which a new node looks for shorter links at full pace")
}

// addSaxonsFlags adds the flags of run that only --overlay saxons heeds.
func addSaxonsFlags(cmd *cobra.Command) *saxons.Settings {
	s, flags := new(saxons.DefaultSettings()), cmd.Flags()
	addMeshFlags(cmd, "saxons-", s)
	flags.StringVar((*string)(&s.Near), "saxons-near", string(s.Near), "the `method` of finding near hosts: cluster, landmarks or probe")
	flags.StringSliceVar(&s.Landmarks, "saxons-landmarks", nil, "the `IP:PORT` of each landmark node, in the same order at every node")
	flags.BoolFunc("saxons-retune", "go on looking for shorter links after tuning, though that moves keys", func(text string) error {
		retune, err := strconv.ParseBool(text)
		s.Freeze = !retune
		return err
	})
	flags.BoolVar(&s.Freeze, "saxons-freeze", s.Freeze, "the opposite of --saxons-retune")
	flags.Lookup("saxons-freeze").Hidden = true
	return s
}

// findDesignWith is findDesign, with these settings for Saxons.
func findDesignWith(settings saxons.Settings, name string) (overlay.Design, error) {
	design := saxonsdht.Design(settings)
	if name != design.Name {
		return findDesign(name)
	}
	for _, landmark := range settings.Landmarks {
		if _, err := netip.ParseAddrPort(landmark); err != nil {
			return design, fmt.Errorf("--saxons-landmarks: %q is not an IP address and a port", landmark)
		}
	}
	if err := settings.Validate(); err != nil {
		return design, fmt.Errorf("the --saxons flags: %w", err)
	}
	return design, nil
}
