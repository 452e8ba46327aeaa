package main

import (
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/cli"
)

// pipe runs a command line with the given standard input.
func pipe(t *testing.T, stdin, commandLine string) (stdout, stderr string, err error) {
	t.Helper()
	var out, messages strings.Builder
	root := newRootCommand()
	root.SetArgs(strings.Fields(commandLine))
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&out)
	root.SetErr(&messages)
	err = cli.Execute(t.Context(), root)
	return out.String(), messages.String(), err
}

func TestBetweennessRanksLinksAndTraces(t *testing.T) {
	const (
		triangle = "a b 0.1\nb c 0.2\na c 0.3\n"
		trace    = " 1  192.168.0.1  1 ms\n 2  192.0.2.1  2 ms\n 3  203.0.113.5  3 ms\n"
	)
	cases := []struct{ stdin, flags, want, told string }{
		{"c b\nb a\n", "", "b,1\na,0\nc,0\n", "read 2 links"},
		{triangle, "", "a,0\nb,0\nc,0\n", "count only with --weighted"},
		{triangle, "--weighted", "b,0.5\na,0\nc,0\n", ""},
		{triangle, "--samples 2", "a,0\nb,0\nc,0\n", "99% confidence"},
		{trace, "--source web-1", "192.0.2.1,1\n203.0.113.5,0\nweb-1,0\n", "read 1 trace"},
	}
	for _, c := range cases {
		got, told, err := pipe(t, c.stdin, "betweenness - "+c.flags)
		if err != nil || got != "node,betweenness\n"+c.want || !strings.Contains(told, c.told) {
			t.Errorf("%q with %q: got %q, %q, %v", c.stdin, c.flags, got, told, err)
		}
	}
	for _, c := range [][3]string{
		{trace, "--weighted", "needs an edge list"},
		{"a b\n", "--weighted", "has no latency"},
		{"a b\n", "--samples=-1", "negative"},
		{`{"type":"ping","source":"a","target_host":"b"}`, "", "no links and no traces"},
	} {
		if _, _, err := pipe(t, c[0], "betweenness - "+c[1]); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%q with %q: got %v, want %q", c[0], c[1], err, c[2])
		}
	}
}

func TestEveryGraphFormatGivesTheSameResult(t *testing.T) {
	// The weights send packets from a to c through b, although the direct link is faster.
	graphs := []string{
		"a b 5 1\nb c 5 1\na c 2 9\n",
		"Weight;Source;Target;Latency (ms)\n1;a;b;5\n1;b;c;5\n9;a;c;2,0\n",
		`graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] node [ id 2 label "c" ] edge [ source 0 target 1 delay 5 weight 1 ]` +
			` edge [ source 1 target 2 delay 5 weight 1 ] edge [ source 0 target 2 delay 2 weight 9 ] ]`,
	}
	for _, command := range []string{"betweenness --weighted -", "simulate --hosts 12 --format json --topology -"} {
		want, _, _ := pipe(t, graphs[0], command)
		for _, graph := range graphs {
			if got, told, err := pipe(t, graph, command); err != nil || got != want {
				t.Errorf("%s of %q: got %q, want %q; told %s (%v)", command, graph, got, want, told, err)
			}
		}
	}
}
