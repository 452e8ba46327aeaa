// Package slurmtest gives a topology to a real Slurm controller, in a namespace with no way out.
package slurmtest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
)

// Switches starts a controller with a topology.conf and some nodes. It returns the nodes that it shows below each switch, in order.
func Switches(tb testing.TB, topology string, nodes []string) map[string][]string {
	tb.Helper()
	lab, dir := netlab.New(tb), tb.TempDir()
	machine := lab.Host("controller")
	lab.Link(machine, lab.Host("peer")) // Slurm resolves nothing on a machine with loopback alone
	config := []byte("ClusterName=test\nSlurmctldHost=localhost(127.0.0.1)\nSlurmUser=root\nAuthType=auth/none\nCredType=cred/none\n" +
		"CommunicationParameters=NoInAddrAny\nMailProg=/bin/true\nTopologyPlugin=topology/tree\nPartitionName=p Nodes=ALL\n" +
		fmt.Sprintf("StateSaveLocation=%s\nSlurmctldPidFile=%[1]s/pid\n", dir))
	for i, node := range nodes {
		config = fmt.Appendf(config, "NodeName=%s NodeAddr=127.0.0.1 Port=%d\n", node, 7000+i)
	}
	for name, text := range map[string]string{"topology.conf": topology, "slurm.conf": string(config)} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			tb.Fatal(err)
		}
	}
	slurm := func(program string, args ...string) *exec.Cmd {
		cmd := machine.Command(program, args...)
		cmd.Env = []string{"SLURM_CONF=" + dir + "/slurm.conf"}
		return cmd
	}
	var log strings.Builder
	controller := slurm("slurmctld", "-D")
	controller.Stderr = &log
	if err := controller.Start(); err != nil {
		tb.Fatal(err)
	}
	shown, err := slurm("scontrol", "show", "topology").CombinedOutput() // waits for the controller
	_, _ = controller.Process.Kill(), controller.Wait()
	if err != nil || !strings.Contains(string(shown), "SwitchName") {
		tb.Fatalf("%v: %s\n%s", err, shown, &log)
	}

	switches := map[string][]string{}
	for _, match := range regexp.MustCompile(`SwitchName=(\S+) Level=\d+ \S+ Nodes=(\S+)`).FindAllStringSubmatch(string(shown), -1) {
		names, err := slurm("scontrol", "show", "hostnames", match[2]).Output()
		if err != nil {
			tb.Fatal(err)
		}
		switches[match[1]] = slices.Sorted(slices.Values(strings.Fields(string(names))))
	}
	return switches
}
