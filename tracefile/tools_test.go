package tracefile

import (
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/measure"
)

const toTarget = "web-1>[203.0.113.5] "

// wrapped breaks the lines of text as a console of 80 columns does.
func wrapped(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		for ; len(line) > 81; line = line[80:] {
			out.WriteString(line[:80] + "\n")
		}
		out.WriteString(line)
	}
	return out.String()
}

var routerExamples = []example{
	{
		"Cisco IOS",
		"R1#traceroute www.example.net\nType escape sequence to abort.\nTracing the route to www.example.net (203.0.113.5)\n" +
			"VRF info: (vrf in name/id, vrf out name/id)\n  1 gw (192.0.2.1) [AS 64500] [MPLS: Labels 16/17 Exp 0] 4 msec\n" +
			"    192.0.2.2 8 msec * \n  2  * \n    192.0.2.3 12 msec ?\n  3 192.0.2.4 !H  *  !H \nR1#\n",
		"web-1>www.example.net[203.0.113.5] 1:192.0.2.1/4[16 17],192.0.2.2/8 2:192.0.2.3/12 3:192.0.2.4! unreachable", "read as traceroute",
	},
	{"Cisco with IPv6", "Tracing the route to 2001:DB8::5\n\n 1  2001:DB8::5 4 msec\n", "web-1>[2001:db8::5] 1:2001:db8::5/4 reached", ""},
	{"NX-OS", header + firstHop + "   [No MPLS labels]\n   [Label=16 E=0 TTL=1 S=1]\n   [No MPLS labels]\n 2  192.0.2.2  1 ms\n", upToFirst + " 2:192.0.2.2/1", ""},
	{"Huawei", "<AR1>tracert 203.0.113.5\n traceroute to  203.0.113.5(203.0.113.5), max hops: 30 ,packet length: 40,press CT\nRL_C to break \n" + firstHop, upToFirst, ""},
	{"Huawei's notes", header + " 1 192.0.2.1[MPLS Label=16 Exp=0 S=1 TTL=1] 4 ms\n 2 192.0.2.2 (AS64500) 5 ms\n", toTarget + "1:192.0.2.1/4[16] 2:192.0.2.2/5", ""},
	{"paris-traceroute finds all paths", header + " 1  P(6, 6) a (192.0.2.1):0,1  1.5/2.0/3.0/0.5 ms  b (192.0.2.2):2  2.5/3.0/4.0/0.5 ms\n", toTarget + "1:192.0.2.1/1.5,192.0.2.2/2.5", ""},
	{"eNSP", "traceroute to 203.0.113.5, 8 hops max\n(ICMP), press Ctrl+C to stop\n" + firstHop, upToFirst, ""},
	{"tcptraceroute", "Selected device eth0, address 10.0.0.8, port 4021 for outgoing packets\nTracing the path to 203.0.113.5 on TCP port 80 (http), 30 hops max\n 1  203.0.113.5 [open]  9 ms\n", toTarget + "1:203.0.113.5/9 reached", ""},
	{"paris-traceroute", "traceroute [(10.0.0.8:33456) -> (203.0.113.5:33457)], protocol udp, algo hopbyhop, duration 6 s\n" + firstHop + "   MPLS Label 16 TTL=1\n 2  192.0.2.2  1 ms !T2\n", upToFirst + " 2:192.0.2.2/1", ""},
	{"scamper's text", "traceroute from 10.0.0.8 to 203.0.113.5\n" + firstHop, upToFirst, ""},
	{"pScheduler's text", "1\tgw (192.0.2.1) AS64500 0.4 ms\n\t  EXAMPLE-NET, ZZ\n2\tNo Response\n3\t192.0.2.3 2 ms\n", "web-1> 1:192.0.2.1/0.4 2:* 3:192.0.2.3/2", ""},
	{"typed command", "traceroute 203.0.113.5\n" + header + firstHop, upToFirst, ""},
	{"typed command above silence", "traceroute -n 203.0.113.5\n 1  * * *\n 2  192.0.2.2  1 ms\n", "web-1> 1:* 2:192.0.2.2/1", ""},
	{"masked hops", header + firstHop + " 2  192.0.2.*** (192.0.2.***)  1 ms\n 3  [redacted]  2 ms\n 4  *.*.*.*  3 ms\n 5  192.0.2.5  4 ms\n", upToFirst + " 2:* 3:* 4:* 5:192.0.2.5/4", "lacks its address"},
	{"hops left out", header + firstHop + "...\n 4  192.0.2.4  3 ms\n", upToFirst + " 2:* 3:* 4:192.0.2.4/3", "passed over"},
	{"unit on the next line", header + " 1  192.0.2.1  0.4\nms  0.5 ms\n", upToFirst + ",192.0.2.1/0.5", ""},
	{"address on the next line", header + " 1  gw.example.net\n(192.0.2.1)  0.4 ms 192.0.2.2\n(192.0.2.2)  1 ms\n", upToFirst + ",192.0.2.2/1", ""},
	{"Globalping's command", "> Ghent, BE, EU, Example Net (AS64496)\n" + header + firstHop + "> New York (NY), US, NA, Example (AS64497)\n" + header + firstHop,
		"Ghent-BE-AS64496>[203.0.113.5] 1:192.0.2.1/0.4\nNew-York-US-AS64497>[203.0.113.5] 1:192.0.2.1/0.4", ""},
}

func TestTracerouteOfRoutersAndOtherTools(t *testing.T) { checkExamples(t, routerExamples) }

func TestAConsoleMayBreakAHopAnywhere(t *testing.T) {
	for pad := range 60 {
		name := strings.Repeat("a", pad+1) + ".example.net"
		for _, text := range []string{
			header + firstHop + " 2  " + name + " (192.0.2.22)  12.345 ms b.example.net (192.0.2.33)  23.456 ms  34.567 ms\n 3  *\n",
			"  1     1 ms     1 ms     1 ms  192.0.2.1\n  2    12 ms    13 ms    14 ms  " + name + " [192.0.2.22]\n  3     *        *        *     Timeout.\n",
		} {
			if got, want := readString(t, wrapped(text)), readString(t, text); got.brief() != want.brief() {
				t.Fatalf("got %s\nfrom\n%s%s", got.brief(), wrapped(text), got.messages())
			}
		}
	}
}

const pathpingRoute = "Routenverfolgung zu www.example.net [203.0.113.5]\nüber maximal 30 Hops:\n  0  desk [10.0.0.8] \n  1  192.0.2.1 \n  2  www.example.net [203.0.113.5] \n"

var windowsExamples = []example{
	{"masked tracert", "Tracing route to 203.0.113.5 over a maximum of 30 hops\n  1  1 ms  1 ms  *  192.0.2.***\n  2  1 ms  *  *  2001:db8:1:****\n  3  1 ms  *  *  gw [x.x.x.x]\n  4  2 ms  *  *  192.0.2.4 \n", toTarget + "1:* 2:* 3:* 4:192.0.2.4/2", "lacks its address"},
	{"tracert without its message", "  1  2 ms  *  *  192.0.2.1 \n  2  *  *  *\n", "web-1> 1:192.0.2.1/2 2:*", ""},
	{"tracert without its first hops", "Tracing route to 203.0.113.5 over a maximum of 30 hops\n  3  2 ms  *  *  192.0.2.4 \n", toTarget + "3:192.0.2.4/2", ""},
	{
		"pathping in German",
		pathpingRoute + "\nBerechnung der Statistiken dauert ca. 50 Sekunden...\n            Quelle zum Abs.  Knoten/Verbindung\nAbs. Zeit   Verl./Ges.=   %  Verl./Ges.=   %  Adresse\n" +
			"  0                  desk [10.0.0.8] \n          0/ 100 =  0%   |\n  1  ---     100/ 100 =100%   100/ 100 =100%  192.0.2.1 \n          0/ 100 =  0%   |\n" +
			"  2   23ms     0/ 100 =  0%     0/ 100 =  0%  www.example.net\n [203.0.113.5] \n\nAblaufverfolgung beendet.\n",
		"desk>www.example.net[203.0.113.5] 1:192.0.2.1 2:203.0.113.5/23 reached", "read as pathping",
	},
	{"pathping that was interrupted", strings.Replace(pathpingRoute, "www.example.net [203.0.113.5] \n", "*  *  * \n", 1) + "^C\n", "desk>www.example.net[203.0.113.5] 1:192.0.2.1 2:*", ""},
	{
		"Test-NetConnection",
		"ComputerName           : www.example.net\nRemoteAddress          : 203.0.113.5\nSourceAddress          : 10.0.0.8\nPingSucceeded          : True\n" +
			"PingReplyDetails (RTT) : 19 ms\nTraceRoute             : 192.0.2.1\n                         0.0.0.0\n                         TimedOut\n                         203.0.113.5\n",
		"web-1>www.example.net[203.0.113.5] 1:192.0.2.1 2:* 3:* 4:203.0.113.5/19 reached", "",
	},
	{
		"Test-NetConnection without a route",
		"ComputerName : db-1\nRemoteAddress : 203.0.113.5\nPingSucceeded : True\nPingReplyDetails (RTT) : 7 ms\n\nComputerName : 203.0.113.6\nRemoteAddress : 203.0.113.6\nPingSucceeded : False\nPingReplyDetails (RTT) : 0 ms\n",
		"web-1>db-1203.0.113.5 1 of 1/7\nweb-1>203.0.113.6 0 of 1", "",
	},
	{"WinMTR", winMTR + winMTR, "web-1> 1:192.0.2.1/1 2:* 3:* 4:2001:db8::4/15\nweb-1> 1:192.0.2.1/1 2:* 3:* 4:2001:db8::4/15", "lacks its address"},
	{"WinMTR with a damaged hop", strings.Replace(winMTR, "|   15 |", "| fast |", 1), "", "cannot read the hop"},
}

const winMTR = `|------------------------------------------------------------------|
|                        WinMTR statistics                         |
|          Host          -   %  | Sent | Recv | Best | Avrg | Wrst | Last |
|-------------------------------|------|------|------|------|------|------|
|              192.0.2.1 -    0 |   60 |   60 |    1 |    2 |    9 |    3 |
|  No response from host -  100 |   12 |    0 |    0 |    0 |    0 |    0 |
|    ae-1.example.net -    2 |   57 |   56 |    7 |   10 |   41 |    8 |
|            2001:db8::4 -    0 |   60 |   60 |   15 |   18 |   37 |   16 |
|_______________________________|______|______|______|______|______|______|
   WinMTR v0.92
`

func TestWindowsTools(t *testing.T) { checkExamples(t, windowsExamples) }

const (
	mtrScreenTop = "Keys:  Help   Display mode   Restart statistics   Order of fields   quit\n                      Packets               Pings\n" +
		" Host                    Loss%   Snt   Last   Avg  Best  Wrst StDev\n"
	mikroTikTop = "Columns: ADDRESS, LOSS, SENT, LAST, AVG, BEST, WORST, STD-DEV\n#  ADDRESS    LOSS  SENT  LAST   AVG  BEST  WORST  STD-DEV\n"
	nmapTop     = "Host is up (0.018s latency).\nPORT   STATE SERVICE\n22/tcp open  ssh\n| ssh-hostkey: \n\nTRACEROUTE (using port 22/tcp)\nHOP RTT     ADDRESS\n"
)

var screenExamples = []example{
	{
		"mtr's screen",
		"   My traceroute  [v0.95]\na (10.0.0.8) -> www.example.net (203.0.113.5)   2026-01-05T10:00:00+0000\n" + mtrScreenTop +
			" 1. AS???  192.0.2.1      0.0%    24    0.6   0.7   0.4 1012.   0.3\n 2. (waiting for reply)\n 3. 203.0.113.5           0.0%    24    9.6   9.7   9.4   9.9   0.3\n    192.0.2.9\n",
		"a>www.example.net[203.0.113.5] 1:192.0.2.1/0.4 2:* 3:203.0.113.5/9.4 reached", "further router",
	},
	{"an old screen", "a (0.0.0.0)      Sun Sep  2 22:13:36 2012\n" + mtrScreenTop + " 1. ???\n 2. 192.0.2.2             0.0%    24    0.6   0.7   0.4   1.9   0.3\n", "a> 1:* 2:192.0.2.2/0.4", ""},
	{"a screen cuts an address", mtrScreenTop + " 1. 192.0.2.1             0.0%    24    0.6   0.7   0.4   1.9   0.3\n 2. 2001:db8:1:222:3::44  0.0%    24    0.6   0.7   0.4   1.9   0.3\n", "web-1> 1:192.0.2.1/0.4 2:*", "cut this name"},
	{
		"mtr --raw, twice",
		strings.Repeat("x 0 33000\nh 0 192.0.2.1\np 0 642 33000\nx 1 33001\nx 2 33002\nh 2 203.0.113.5\np 2 9000 33002\nh 3 203.0.113.5\np 3 8000 33003\nd 0 gw\nh 0 192.0.2.9\np 0 400 33004\n", 2),
		strings.TrimSpace(strings.Repeat("web-1> 1:192.0.2.1/0.642,192.0.2.9/0.4 2:* 3:203.0.113.5/9\n", 2)), "",
	},
	{
		"MikroTik draws each round",
		"[admin@r1] > /tool/traceroute src-address=10.0.0.8 address=203.0.113.5\n" + mikroTikTop + "1  192.0.2.1  0%  1  0.6ms  0.6  0.6  0.6  0\n2  0%  0  0ms\n\n" +
			mikroTikTop + "1  192.0.2.1  0%  2  0.4ms  0.5  0.4  0.6  0.1 <MPLS:L=16,E=0>\n2  100%  2  timeout\n3  203.0.113.5  50%  2  timeout  9  9  9  0\n-- [Q quit|D dump|C-z pause]\n",
		toTarget + "1:192.0.2.1/0.4[16] 2:* 3:203.0.113.5/9 reached", "",
	},
	{"MikroTik counts from 0", mikroTikTop + "0  192.0.2.1  0%  1  1ms  1  1  1  0\n1  192.0.2.2  0%  1  2ms  2  2  2  0\n", "web-1> 1:192.0.2.1/1 2:192.0.2.2/2", ""},
	{"MikroTik without numbers", "ADDRESS  LOSS SENT LAST AVG BEST WORST\n   100% 3 timeout\n192.0.2.2  0% 3 2ms 2 2 2\n", "web-1> 1:* 2:192.0.2.2/2", ""},
	{"two runs of MikroTik", mikroTikTop + "1  192.0.2.1  0%  1  1ms  1  1  1  0\n" + mikroTikTop + "1  192.0.2.2  0%  1  2ms  2  2  2  0\n", "web-1> 1:192.0.2.1/1\nweb-1> 1:192.0.2.2/2", ""},
	{"old MikroTik", " # ADDRESS   RT1   RT2   RT3   STATUS\n 1 192.0.2.1  2ms   1ms   3ms\n 2 0.0.0.0  0ms   0ms   0ms\n", "web-1> 1:192.0.2.1/1 2:*", ""},
	{
		"nmap shares hops between hosts",
		"Nmap scan report for 203.0.113.6\n" + nmapTop + "-   Hops 1-3 are the same as for 203.0.113.5\n4   8.00 ms 203.0.113.6\n\nNmap scan report for 203.0.113.7 [host down]\n" +
			"Nmap scan report for www.example.net (203.0.113.5)\n" + nmapTop + "1   0.40 ms gw (192.0.2.1)\n2   ... 3\n4   9.00 ms 203.0.113.5\n\nNmap done: 3 IP addresses\n",
		"web-1>[203.0.113.6] 1:192.0.2.1/0.4 2:* 3:* 4:203.0.113.6/8 reached\nweb-1>www.example.net[203.0.113.5] 1:192.0.2.1/0.4 2:* 3:* 4:203.0.113.5/9 reached", "",
	},
	{"nmap refers to a missing host", nmapTop + "-   Hop 1 is the same as for 203.0.113.9\n2   8.00 ms 192.0.2.2\n", "web-1> 2:192.0.2.2/8", "that the file lacks"},
	{"nmap without a trace", "Nmap scan report for 203.0.113.5\nHost is up.\n", "", "no trace"},
	{
		"NextTrace",
		"NextTrace v1.3.0\ntraceroute to 203.0.113.5 (www.example.net), 30 hops max, 52 bytes payload\n1   *\n2   192.0.2.1   *     RFC1918\n      0.9 ms / * ms\n" +
			"    192.0.2.9   AS64500  [NET]  中国 香港\n    b.example.net   1.1 ms\n        [MPLS: Lbl 16, TC 0, S 1, TTL 1]\n3   2xx.x.x.x   AS64500  France\n      5.00 ms\n4   203.0.113.5 AS64500  France\n      9.00 ms / 8.00 ms\nMapTrace URL: none\n",
		"web-1>www.example.net[203.0.113.5] 1:* 2:192.0.2.1/0.9,192.0.2.9/1.1 3:* 4:203.0.113.5/9,203.0.113.5/8 reached", "read as nexttrace",
	},
	{"newer NextTrace", "10.0.0.8 -> 203.0.113.5, 30 hops max, 28 byte packets\n1   192.0.2.1   *   RFC1918\n      0.4 ms\n", upToFirst, ""},
	{"nexttrace --raw", "1|192.0.2.1|gw|0.40||||||||\n1|*||||||\n2|*||||||\n", "web-1> 1:192.0.2.1/0.4 2:*", ""},
}

func TestScreensAndScanners(t *testing.T) { checkExamples(t, screenExamples) }

const (
	pingTop     = "PING www.example.net (203.0.113.5) 56(84) bytes of data.\n"
	pingReply   = "64 bytes from www.example.net (203.0.113.5): icmp_seq=1 ttl=56 time=12.4 ms\n"
	pingSummary = "\n--- www.example.net ping statistics ---\n3 packets transmitted, 1 received, 66% packet loss, time 3012ms\nrtt min/avg/max/mdev = 12.403/12.403/12.403/0.000 ms\n"
	pingBrief   = "web-1>203.0.113.5 1 of 3/12.403"
)

var pingExamples = []example{
	{"Linux", pingTop + pingReply + "From 192.0.2.1 icmp_seq=2 Destination Host Unreachable\n^C" + pingSummary, pingBrief, "read as ping"},
	{"quiet, twice", pingTop + pingSummary + pingTop + pingSummary, pingBrief + "\n" + pingBrief, ""},
	{"without a summary", pingTop + "[1767607200.1] " + pingReply + strings.Replace(pingReply, "seq=1", "seq=3", 1) + "$ \n", "web-1>203.0.113.5 2 of 3/12.4", ""},
	{"duplicate", pingTop + pingReply + strings.Replace(pingReply, "12.4 ms", "1 ms (DUP!)", 1), "web-1>203.0.113.5 1 of 1/12.4", "duplicate"},
	{"broadcast", pingTop + pingReply + "64 bytes from 192.0.2.9: icmp_seq=1 ttl=56 time=1 ms\n", "web-1>203.0.113.5 1 of 1/12.4", "not from the target"},
	{"all lost", pingTop + "\n--- www.example.net ping statistics ---\n3 packets transmitted, 0 received, 100% packet loss, time 2ms\n" + header + firstHop, "web-1>203.0.113.5 0 of 3\n" + upToFirst, ""},
	{"a short name is a host", "PING db-1 (203.0.113.5): 56 data bytes\n64 bytes from 203.0.113.5: seq=0 ttl=64 time=1.5 ms\n", "web-1>db-1203.0.113.5 1 of 1/1.5", ""},
	{"Linux with IPv6", "PING www.example.net(w.example.net (2001:db8::5)) 56 data bytes\n64 bytes from w.example.net (2001:db8::5): icmp_seq=1 ttl=56 time=2 ms\n", "web-1>2001:db8::5 1 of 1/2", ""},
	{"macOS with IPv6", "PING6(56=40+8+8 bytes) 2001:db8::8 --> 2001:db8::5\n16 bytes from 2001:db8::5, icmp_seq=0 hlim=56 time=2.5 ms\nRequest timeout for icmp_seq 1\n", "web-1>2001:db8::5 1 of 2/2.5", ""},
	{"from a chosen address", "PING 203.0.113.5 (203.0.113.5) from 10.0.0.8 eth0: 56(84) bytes of data.\n" + pingReply, "web-1>203.0.113.5 1 of 1/12.4", ""},
	{
		"Windows",
		"Pinging 203.0.113.5 with 32 bytes of data:\nReply from 203.0.113.5: bytes=32 time<1ms TTL=64\nRequest timed out.\nReply from 192.0.2.1: Destination host unreachable.\n\n" +
			"Ping statistics for 203.0.113.5:\n    Packets: Sent = 3, Received = 2, Lost = 1 (33% loss),\nApproximate round trip times in milli-seconds:\n    Minimum = 0ms, Maximum = 0ms, Average = 0ms\n",
		"web-1>203.0.113.5 1 of 3/0.5", "",
	},
	{"Windows counts refusals as replies", "Pinging 203.0.113.5 with 32 bytes of data:\nReply from 192.0.2.1: Destination host unreachable.\nPing statistics for 203.0.113.5:\n    Packets: Sent = 1, Received = 1, Lost = 0 (0% loss),\n", "web-1>203.0.113.5 0 of 1", ""},
	{"Windows with IPv6", "Pinging www.example.net [2001:db8::5] with 32 bytes of data:\nReply from 2001:db8::5: time=12ms \nRequest timed out.\n", "web-1>2001:db8::5 1 of 2/12", ""},
	{
		"German",
		"Ping wird ausgeführt für www.example.net [203.0.113.5] mit 32 Bytes Daten:\nZeitüberschreitung der Anforderung.\nAntwort von 203.0.113.5: Bytes=32 Zeit=12ms TTL=57\n\nPing-Statistik für 203.0.113.5:\n" +
			"    Pakete: Gesendet = 2, Empfangen = 1, Verloren = 1\n    (50% Verlust),\nCa. Zeitangaben in Millisek.:\n    Minimum = 12ms, Maximum = 12ms, Mittelwert = 12ms\n",
		"web-1>203.0.113.5 1 of 2/12", "",
	},
	{"French", "Envoi d’une requête 'Ping'  203.0.113.5 avec 32 octets de données\u00a0:\nRéponse de 203.0.113.5\u00a0: octets=32 temps=12 ms TTL=57\n", "web-1>203.0.113.5 1 of 1/12", ""},
	{"Russian in a DOS code page", "\x8e\xa1 203.0.113.5 \xe1 32 \xa1:\n\x8e\xe2 203.0.113.5: \xe7=32 \xa2\xef=12\xac\xe1 TTL=57\n", "web-1>203.0.113.5 1 of 1/12", ""},
	{"Chinese", "正在 Ping 203.0.113.5 具有 32 字节的数据:\n来自 203.0.113.5 的回复: 字节=32 时间=12ms TTL=57\n请求超时。\n203.0.113.5 的 Ping 统计信息:\n    数据包: 已发送 = 2，已接收 = 1，丢失 = 1 (50% 丢失)，\n", "web-1>203.0.113.5 1 of 2/12", ""},
	{"Japanese", "203.0.113.5 に ping を送信しています 32 バイトのデータ:\n203.0.113.5 からの応答: バイト数 =32 時間 =12ms TTL=57\n", "web-1>203.0.113.5 1 of 1/12", ""},
	{"Linux in German", "PING 203.0.113.5 (203.0.113.5) 56(84) Bytes an Daten.\n64 Bytes von 203.0.113.5: icmp_seq=1 ttl=56 Zeit=12,4 ms\n--- 203.0.113.5 ping-Statistik ---\n1 Pakete übertragen, 1 empfangen, 0% Paketverlust\nrtt min/avg/max/mdev = 12,403/12,403/12,403/0,000 ms\n", "web-1>203.0.113.5 1 of 1/12.403", ""},
	{"Cisco", "Sending 5, 100-byte ICMP Echos to 203.0.113.5, timeout is 2 seconds:\n.!!!!\nSuccess rate is 80 percent (4/5), round-trip min/avg/max = 1/2/4 ms\n", "web-1>203.0.113.5 4 of 5/1", ""},
	{"Huawei", "  PING 203.0.113.5: 56  data bytes, press CTRL_C to break\n    Reply from 203.0.113.5: bytes=56 Sequence=1 ttl=255 time=60 ms\n  --- 203.0.113.5 ping statistics ---\n    2 packet(s) transmitted\n    1 packet(s) received\n    50.00% packet loss\n    round-trip min/avg/max = 60/60/60 ms\n", "web-1>203.0.113.5 1 of 2/60", ""},
	{"header alone", pingTop, "", "neither a reply nor a summary"},

	{
		"fping -c",
		"203.0.113.5 : [0], 64 bytes, 8.42 ms (8.42 avg, 0% loss)\ndb-1 : [0], timed out (NaN avg, 100% loss)\nICMP Host Unreachable from 192.0.2.1 for ICMP Echo sent to db-1\n\n" +
			"203.0.113.5 : xmt/rcv/%loss = 2/1/50%, min/avg/max = 8.42/8.42/8.42\ndb-1        : xmt/rcv/%loss = 2/0/100%\n",
		"web-1>203.0.113.5 1 of 2/8.42\nweb-1>db-1", "read as fping",
	},
	{"fping -C, twice", "2001:db8::5 : 14.8 - 13.2\ndb-1 : 2.41 2.07 2.5\n2001:db8::5 : - - -\n", "web-1>2001:db8::5 2 of 3/13.2\nweb-1>db-1/2.07\nweb-1>2001:db8::5 0 of 3", ""},
	{"fping -e", "203.0.113.5 is alive (1.25 ms)\n203.0.113.6 is unreachable\n", "web-1>203.0.113.5 1 of 1/1.25\nweb-1>203.0.113.6 0 of 1", ""},
	{"a property is no fping", "Version : 1.25\n", "", "in no known format"},
}

func TestPingInAnyLanguage(t *testing.T) { checkExamples(t, pingExamples) }

func TestPingKeepsTheHighestTTLOfItsReplies(t *testing.T) {
	for text, want := range map[string]int{
		pingTop + pingReply + strings.NewReplacer("seq=1", "seq=2", "ttl=56", "ttl=55").Replace(pingReply):              56,
		"Pinging 203.0.113.5 with 32 bytes of data:\nReply from 203.0.113.5: bytes=32 time=3ms TTL=125\n":               125,
		"PING6(56=40+8+8 bytes) 2001:db8::1 --> 2001:db8::5\n16 bytes from 2001:db8::5, icmp_seq=0 hlim=61 time=2 ms\n": 61,
		pingTop + strings.Replace(pingReply, "ttl=56", "ttl=999", 1):                                                    0,
		pingTop + pingSummary: 0,
	} {
		o := readString(t, text)
		if len(o.measurements) != 1 {
			t.Fatalf("%q gives %s %s", text, o.brief(), o.messages())
		}
		if ping, _ := o.measurements[0].(measure.Ping); ping.ReplyTTL != want {
			t.Errorf("%q gives %+v, want a TTL of %d", text, ping, want)
		}
	}
}
