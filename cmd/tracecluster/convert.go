package main

import (
	"bufio"
	"cmp"
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli/fileflags"
	"github.com/tracecluster/tracecluster/measure"
)

func newConvertCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "convert FILE...",
		Short: "Write the measurements in other tools' files as JSON, one a line",
		Long: `Convert reads files, folders or - for standard input, and writes each trace or
ping as one line of JSON. It recognises the output of traceroute, ping, mtr and
many other tools, RIPE Atlas results, and tables of RTTs or hops, also when they
are compressed or in archives. It says which format it took each file for.`,
		Example: "  tracecluster convert --source web-1 traceroute.txt\n  tracecluster convert traces/ > traces.ndjson",
	}
	input := fileflags.Add(cmd)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		out := bufio.NewWriter(cmd.OutOrStdout())
		lines := json.NewEncoder(out)
		err := input.Read(paths, func(m measure.Measurement) error {
			return lines.Encode(m)
		})
		return cmp.Or(err, out.Flush())
	}
	return cmd
}
