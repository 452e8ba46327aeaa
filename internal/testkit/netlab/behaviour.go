package netlab

import (
	"fmt"
	"strings"
)

// AllowPingSockets lets every user of the node open unprivileged ICMP sockets.
func (n *Node) AllowPingSockets() {
	n.lab.tb.Helper()
	n.Sysctl("net.ipv4.ping_group_range", "0 2147483647")
}

// LimitICMP gives the node Linux's default limits on the rate of ICMP errors.
func (n *Node) LimitICMP() {
	n.lab.tb.Helper()
	n.Sysctl("net.ipv4.icmp_ratemask", "6168")
	n.Sysctl("net.ipv6.icmp.ratemask", "0-1,3-127")
}

// Silence stops the node from sending ICMP of its own. It still forwards.
func (n *Node) Silence() {
	n.lab.tb.Helper()
	n.Filter("output", "meta l4proto { icmp, ipv6-icmp } drop")
}

// Lose makes a router drop a share of the packets that it forwards, at random.
func (n *Node) Lose(percent int) {
	n.lab.tb.Helper()
	n.Filter("forward", fmt.Sprintf("numgen random mod 100 < %d drop", percent))
}

// Masquerade makes a router translate the sources of what it sends over link.
func (n *Node) Masquerade(link *Link) {
	n.lab.tb.Helper()
	n.Run("nft", fmt.Sprintf(`add table inet lab
		add chain inet lab nat { type nat hook postrouting priority srcnat; }
		add rule inet lab nat oifname %s masquerade`, link.Interface()))
}

// Filter adds nftables rules, for both families, to one of the hooks
// prerouting, input, forward, output and postrouting.
func (n *Node) Filter(hook string, rules ...string) {
	n.lab.tb.Helper()
	commands := []string{"add table inet lab", fmt.Sprintf("add chain inet lab %[1]s { type filter hook %[1]s priority mangle; }", hook)}
	for _, rule := range rules {
		commands = append(commands, fmt.Sprintf("add rule inet lab %s %s", hook, rule))
	}
	n.Run("nft", strings.Join(commands, "\n"))
}
