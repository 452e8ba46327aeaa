package fileflags

import (
	"encoding/json"
	"io"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/measure"
)

func TestFlagsFillInWhatAFileLacks(t *testing.T) {
	const hop = " 1  192.0.2.1  0.4 ms\n"
	cmd := &cobra.Command{}
	cmd.SetContext(t.Context())
	cmd.SetIn(strings.NewReader(hop + "traceroute to 203.0.113.5 (203.0.113.5), 30 hops max\n" + hop))
	cmd.SetErr(io.Discard)
	flags := Add(cmd)
	args := "--source a --target ::ffff:192.0.2.1 --time 2026-01-05T11:00:00+01:00 --encoding cp850 --source-from file"
	if err := cmd.ParseFlags(strings.Fields(args)); err != nil {
		t.Fatal(err)
	}
	var got strings.Builder
	if err := flags.Read([]string{"-"}, func(m measure.Measurement) error { return json.NewEncoder(&got).Encode(m) }); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{`"source":"a","time":"2026-01-05T10:00:00Z","target":"192.0.2.1","reached":true`, `"target":"203.0.113.5"`} {
		if !strings.Contains(got.String(), want) {
			t.Errorf("%s lacks %s", &got, want)
		}
	}
	for _, bad := range []string{"--target=www.example.net", "--time=noon", "--encoding=morse", "--source-from=prompt"} {
		if cmd.ParseFlags([]string{bad}) == nil {
			t.Errorf("%s was accepted", bad)
		}
	}
}
