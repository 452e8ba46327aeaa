package main

import (
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"html"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/testkit/treetest"
)

// sites writes an RTT table of sites with three hosts each, and an inventory that names them. It lacks each site's last host.
func sites(t *testing.T, names ...string) (rtts, inventory string) {
	t.Helper()
	var pairs, table strings.Builder
	rows := csv.NewWriter(&table)
	must(t, rows.Write([]string{"host", "site"}))
	pairs.WriteString("source,target,rtt_ms\n")
	for i := range 3 * len(names) {
		for j := range i {
			fmt.Fprintf(&pairs, "h%02d,h%02d,%d\n", i, j, map[bool]int{true: 1, false: 50}[i/3 == j/3])
		}
		if i%3 < 2 {
			must(t, rows.Write([]string{fmt.Sprintf("h%02d", i), names[i/3]}))
		}
	}
	rows.Flush()
	rtts, inventory = filepath.Join(t.TempDir(), "rtts.csv"), filepath.Join(t.TempDir(), "inventory.csv")
	must(t, errors.Join(os.WriteFile(rtts, []byte(pairs.String()), 0o600), os.WriteFile(inventory, []byte(table.String()), 0o600)))
	return rtts, inventory
}

func TestEveryNameStaysTextInTheCommandsAndTheReport(t *testing.T) {
	rtts, inventory := sites(t, treetest.AwkwardNames...)
	files := " " + rtts + " --labels " + inventory
	rows, err := csv.NewReader(strings.NewReader(expect(t, "drift --proposed --format csv"+files, `(?s)(.+)`)[0])).ReadAll()
	must(t, err)
	page := expect(t, "report --html -"+files, `(?s)(.+)`)[0]
	for i, name := range treetest.AwkwardNames {
		if cell := rows[1+i][1]; cell != name && cell != "'=1+1" || cell == "=1+1" || !strings.Contains(html.UnescapeString(page), ">"+name+"</span>") {
			t.Errorf("%q is %q in CSV, or is not in the report", name, cell)
		}
	}
	if strings.Contains(page, "<b>&amp;") {
		t.Error("a name is markup in the report")
	}
}

func TestAnInventoryIsCheckedCompletedAndFollowed(t *testing.T) {
	serve(t)
	rtts, inventory := sites(t, "oslo", "rome")
	expectFailure(t, "export slurm", "no clusters yet")
	expect(t, "import "+rtts, "15")
	awaitHosts(t, 6)
	if _, _, err := pipe(t, "", "drift"); err == nil || !strings.Contains(err.Error(), "none was checked") {
		t.Errorf("with no labels, drift gives %v", err)
	}
	expect(t, "label "+inventory, "^$")
	for _, commandLine := range []string{"drift", "pack 2 --among h00,h03,h04", "spread 2", "locate --with site=rome", "rank h05 --among h01,h03", "export slurm --among site=oslo"} {
		expect(t, commandLine, "^"+regexp.QuoteMeta(expect(t, commandLine+" "+rtts+" --labels "+inventory, `(?s)(.+)`)[0])+"$")
	}
	expect(t, "clusters", `c\d +site +rome +3`)
	expect(t, "place kafka h05", "^broker.rack=rome\n$")
	expectFailure(t, "pack 1 --among=", "more than the 0 candidates")

	_, _, err := pipe(t, "host,site\nh02,rome\n", "label -")
	must(t, err)
	got, _, err := pipe(t, "", "drift --format csv")
	if status, _ := errors.AsType[cli.ExitStatus](err); status != 2 || !strings.Contains(got, "\nh02,site,rome,oslo,") {
		t.Errorf("drift gives %v and %s", err, got)
	}
	expect(t, "label --replace "+inventory, "^$")
	expect(t, "labels --format csv", "^host,site\nh00,oslo\nh01,oslo\nh03,rome\nh04,rome\n$")

	t.Chdir(t.TempDir())
	ctx, stop := context.WithCancel(t.Context())
	follower, ended := newRootCommand(), make(chan error)
	follower.SetErr(t.Output())
	// The first reload fails, and must be run again.
	follower.SetArgs([]string{"export", "slurm", "--follow", "--interval", "10ms", "--output", "topology.conf", "--reload", "mkdir tried && exit 1; cat topology.conf >> reloaded"})
	go func() { ended <- cli.Execute(ctx, follower) }()
	reloaded := awaitFile(t, "reloaded", "SwitchName=c0")
	expect(t, "name --tier 1 city", "^$") // which changes nothing for Slurm
	expect(t, "rename h05 h99", "^$")
	all := awaitFile(t, "reloaded", "SwitchName=rome Nodes=h03,h04,h99")
	if strings.Count(all, reloaded) != 1 {
		t.Errorf("the same file was reloaded twice:\n%s", all)
	}
	stop()
	must(t, <-ended)
}

func awaitFile(t *testing.T, path, part string) string {
	t.Helper()
	for deadline := time.After(time.Minute); ; {
		if text, _ := os.ReadFile(path); strings.Contains(string(text), part) {
			return string(text)
		}
		select {
		case <-deadline:
			t.Fatalf("%s never has %q", path, part)
		case <-time.After(10 * time.Millisecond):
		}
	}
}
