package cli

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// A Format is a way to write a result.
type Format string

// The formats that every command with a result offers.
const (
	FormatTable Format = "table"
	FormatJSON  Format = "json"
	FormatCSV   Format = "csv"
)

// A FormatFlag is the value of a command's --format.
type FormatFlag struct {
	chosen  Format
	offered []Format
}

// AddFormatFlag gives cmd a --format flag that offers table, json, csv and extra.
func AddFormatFlag(cmd *cobra.Command, extra ...Format) *FormatFlag {
	flag := &FormatFlag{offered: append([]Format{FormatTable, FormatJSON, FormatCSV}, extra...)}
	cmd.Flags().Var(flag, "format", "write the result as "+flag.choices())
	return flag
}

// Format returns the chosen format, which is a table by default.
func (f *FormatFlag) Format() Format {
	if f.chosen == "" {
		return FormatTable
	}
	return f.chosen
}

// DataFormat is Format for results that are mostly read by programs: the
// default is a table if w is a terminal, and CSV otherwise.
func (f *FormatFlag) DataFormat(w io.Writer) Format {
	if f.chosen == "" && !IsTerminal(w) {
		return FormatCSV
	}
	return f.Format()
}

// Set implements pflag.Value.
func (f *FormatFlag) Set(name string) error {
	if !slices.Contains(f.offered, Format(name)) {
		return fmt.Errorf("choose %s", f.choices())
	}
	f.chosen = Format(name)
	return nil
}

// String implements pflag.Value.
func (f *FormatFlag) String() string { return string(f.chosen) }

// Type implements pflag.Value.
func (*FormatFlag) Type() string { return "format" }

func (f *FormatFlag) choices() string {
	names := make([]string, len(f.offered))
	for i, format := range f.offered {
		names[i] = string(format)
	}
	last := len(names) - 1
	return strings.Join(names[:last], ", ") + " or " + names[last]
}

// IsTerminal reports whether w is a character device, as a terminal is.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}
