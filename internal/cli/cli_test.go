package cli_test

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli"
)

func maxSize(t *testing.T, args ...string) (int, error) {
	t.Helper()
	var size int
	cmd := &cobra.Command{Use: "test", Run: func(*cobra.Command, []string) {}}
	cmd.Flags().IntVar(&size, "max-size", 1, "")
	cmd.SetArgs(append([]string{}, args...))
	err := cli.Execute(t.Context(), cmd)
	return size, err
}

func TestAFlagBeatsItsVariableWhichBeatsTheDefault(t *testing.T) {
	t.Setenv("TRACECLUSTER_MAX_SIZE", "2")
	if size, err := maxSize(t); size != 2 || err != nil {
		t.Errorf("from the variable: got %d, %v; want 2", size, err)
	}
	if size, err := maxSize(t, "--max-size", "3"); size != 3 || err != nil {
		t.Errorf("from the flag: got %d, %v; want 3", size, err)
	}
}

func TestABadVariableIsNamed(t *testing.T) {
	t.Setenv("TRACECLUSTER_MAX_SIZE", "big")
	if _, err := maxSize(t); err == nil || !strings.Contains(err.Error(), "TRACECLUSTER_MAX_SIZE") {
		t.Errorf("got %v, want an error that names the variable", err)
	}
}

func TestUsersTextStaysText(t *testing.T) {
	columns := []cli.Column[string]{{Name: "host", Cell: func(host string) string { return host }}}
	for _, test := range []struct {
		format     cli.Format
		host, want string
	}{
		{cli.FormatCSV, "=1+1", "host\n'=1+1\n"},
		{cli.FormatCSV, "-2+3", "host\n'-2+3\n"},
		{cli.FormatCSV, "-2.5", "host\n-2.5\n"},
		{cli.FormatCSV, "a,b", "host\n\"a,b\"\n"},
		{cli.FormatTable, "\x1b[2J", "host\n\"\\x1b[2J\"\n"},
		{cli.FormatJSON, "=1+1", "[\n  \"=1+1\"\n]\n"},
	} {
		var out strings.Builder
		if err := cli.WriteRows(&out, test.format, columns, []string{test.host}); err != nil {
			t.Fatal(err)
		}
		if out.String() != test.want {
			t.Errorf("%q as %s: got %q, want %q", test.host, test.format, out.String(), test.want)
		}
	}
}
