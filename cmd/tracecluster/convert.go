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
ping as one line of JSON. It recognises traceroute, tracepath, tracert, mtr,
scamper, RIPE Atlas and RTT tables, plain or compressed with gzip or bzip2.`,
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
