package tracefile

import (
	"strings"
	"testing"
)

const (
	header    = "traceroute to 203.0.113.5 (203.0.113.5), 30 hops max, 60 byte packets\n"
	firstHop  = " 1  192.0.2.1  0.4 ms\n"
	upToFirst = "web-1>[203.0.113.5] 1:192.0.2.1/0.4"
)

var tracerouteExamples = []example{
	{"times belong to the last responder", header + " 1  * a (192.0.2.1)  1 ms 192.0.2.2  2 ms  3 ms\n", "web-1>[203.0.113.5] 1:192.0.2.1/1,192.0.2.2/2,192.0.2.2/3", ""},
	{"continuation lines", header + " 1  [AS1] a (192.0.2.1)  1 ms\n    [AS1] b (192.0.2.2)  2 ms\n3.5 ms\n", "web-1>[203.0.113.5] 1:192.0.2.1/1,192.0.2.2/2,192.0.2.2/3.5", ""},
	{"name that looks like an address", header + " 1  198.51.100.9 (192.0.2.1)  0.4 ms\n", upToFirst, ""},
	{"zero is a time", header + " 1  203.0.113.5  0.000 ms\n", "web-1>[203.0.113.5] 1:203.0.113.5/0 reached", ""},
	{"zones and mapped addresses", " 1  fe80::1%eth0  1 ms\n 2  ::ffff:192.0.2.1  2 ms\n", "web-1> 1:fe80::1/1 2:192.0.2.1/2", ""},
	{"flags", header + " 1  192.0.2.1  1 ms !  2 ms !H  3 ms !<10>\n", "web-1>[203.0.113.5] 1:192.0.2.1/1,192.0.2.1/2!,192.0.2.1/3! unreachable", ""},
	{"labels", header + " 1  192.0.2.1 <MPLS:L=16,E=0,S=0,T=1/L=17,E=0,S=1,T=1>  1 ms\n", "web-1>[203.0.113.5] 1:192.0.2.1/1[16 17]", ""},
	{"notes", header + " 1  192.0.2.1 [*] 36 bytes to 192.0.2.99 '-2'  0.4 ms F=1500 (64)\n     MPLS Label=16 CoS=0 TTL=1 S=1\n", upToFirst, ""},
	{"first hop above 1", header + " 3  192.0.2.1  1 ms\n", "web-1>[203.0.113.5] 3:192.0.2.1/1", ""},
	{"two traces", header + firstHop + header + firstHop, upToFirst + "\n" + upToFirst, ""},
	{"two traces without headers", firstHop + firstHop, "web-1> 1:192.0.2.1/0.4\nweb-1> 1:192.0.2.1/0.4", ""},
	{"message between hops", header + firstHop + "You have new mail.\n 2  *\n", upToFirst + " 2:*", "line 3: passed over"},
	{"failure to send", header + firstHop + "traceroute: sendto: No route to host\n 2 traceroute: wrote 203.0.113.5 52 chars, ret=-1\n", upToFirst + " error", ""},
	{"interrupted", header + firstHop + " 2  * *^C\n", upToFirst + " 2:*", ""},
	{"cut in an address", header + firstHop + " 2  192.0.2.1", upToFirst, "line 3: the trace is cut off"},
	{"cut in a time", header + firstHop + " 2  192.0.2.2  1.5 ms  12", upToFirst + " 2:192.0.2.2/1.5", "cut off"},
	{"followed by ping", header + firstHop + "64 bytes from 203.0.113.5: icmp_seq=1 ttl=64 time=0.4 ms\n3 packets transmitted, 3 received, time 2003ms\n", upToFirst + "\nweb-1>203.0.113.5 3 of 3/0.4", ""},
	{"redacted hop", header + firstHop + " 2  secret (secret)  1 ms\n", upToFirst + " 2:*", "lacks its address"},
	{"damaged hop", header + firstHop + " 2  192.0.2.2  fast ms\n 3  *\n" + header + firstHop, upToFirst, "line 3: cannot read the hop"},
	{"warning above the header", "traceroute: Warning: www.example.net has multiple addresses; using 203.0.113.5\n" + header + firstHop, upToFirst, ""},
	{"header alone", header, "", "the trace has no hops"},
	{"too many hops", header + " 256  *\n", "", "limit of 255"},
	{"too many replies", header + " 1  192.0.2.1" + strings.Repeat("  1 ms", 129) + "\n", "", "limit of 128"},
}

func TestTraceroute(t *testing.T) { checkExamples(t, tracerouteExamples) }

const localhost = " 1?: [LOCALHOST]   pmtu 1500\n"

var tracepathExamples = []example{
	{"names with addresses", localhost + " 1:  ??? (192.0.2.1)  0.4ms\n 2:  b (203.0.113.5)  9ms reached\n     Resume: pmtu 1500\n", upToFirst + " 2:203.0.113.5/9 reached", ""},
	{"a smaller MTU is no hop", localhost + " 1:  192.0.2.1  1ms\n 2:  192.0.2.1  1ms pmtu 1400\n 2:  192.0.2.2  2ms asymm  3\n", "web-1> 1:192.0.2.1/1 2:192.0.2.2/2", ""},
	{"late answer", localhost + " 1:  192.0.2.1  1ms\n 2:  no reply\n 3:  no reply\n 2:  192.0.2.2  12000.5ms\n 5:  no reply\n", "web-1> 1:192.0.2.1/1 2:192.0.2.2 3:* 4:* 5:*", "over 10 s"},
	{"unreachable", localhost + " 1:  192.0.2.1  1ms !N\n", "web-1> 1:192.0.2.1/1! unreachable", ""},
	{"two, the first cut off", localhost + " 1:  192.0.2.1  1ms\n" + localhost + " 1:  no reply\n", "web-1> 1:192.0.2.1/1\nweb-1> 1:*", ""},
	{"names only", localhost + " 1:  gateway  1ms\n", "", "hop 1 has no address, nor has any other; trace with -n"},
}

func TestTracepath(t *testing.T) { checkExamples(t, tracepathExamples) }

const tracertBrief = "web-1>www.example.net[203.0.113.5] 1:192.0.2.1/0.5,192.0.2.1/2 2:*"

func tracert(header, unit, timeout string) string {
	return header + "\n\n  1    <1 " + unit + "     *        2 " + unit + "  192.0.2.1 \n  2     *        *        *     " + timeout + "\n"
}

var tracertExamples = []example{
	{"English", tracert("Tracing route to www.example.net [203.0.113.5]\nover a maximum of 30 hops:", "ms", "Request timed out."), tracertBrief, ""},
	{"Russian", tracert("Трассировка маршрута к www.example.net [203.0.113.5]\nс максимальным числом прыжков 30:", "мс", "Превышен интервал ожидания для запроса."), tracertBrief, ""},
	{"Chinese", tracert("通过最多 30 个跃点跟踪\n到 www.example.net [203.0.113.5] 的路由:", "毫秒", "请求超时。"), tracertBrief, ""},
	{"Japanese", tracert("www.example.net [203.0.113.5] へのルートをトレースしています\n経由するホップ数は最大 30 です:", "ms", "要求がタイムアウトしました。"), tracertBrief, ""},
	{"unit in a DOS code page", tracert("\x92\xe0 www.example.net [203.0.113.5]\n\xe1 30:", "\xac\xe1", "\x8f\xe0."), tracertBrief, ""},
	{"target by address", tracert("C:\\> tracert -d 2001:db8::5\nTracing route to 2001:db8::5 over a maximum of 30 hops", "ms", "Request timed out."), "web-1>[2001:db8::5] 1:192.0.2.1/0.5,192.0.2.1/2 2:*", ""},
	{"a title names no target", tracert("From 198.51.100.7", "ms", "Request timed out."), "web-1> 1:192.0.2.1/0.5,192.0.2.1/2 2:*", ""},
	{"unreachable", "  1     *     gw [192.0.2.1]  reports: Destination host unreachable.\n", "web-1> 1:192.0.2.1! unreachable", ""},
	{"hop zero", "  0  1 ms  1 ms  1 ms  192.0.2.1 \n", "", "no usable record"},
	{"cut in an address", "  1  1 ms  1 ms  *  192.0.2.1 \n  2  1 ms  1 ms  1 ms  192.0.2.2", "web-1> 1:192.0.2.1/1,192.0.2.1/1", "line 2: the trace is cut off"},
}

func TestTracertInAnyLanguage(t *testing.T) { checkExamples(t, tracertExamples) }

const (
	mtrTop    = "HOST: a                           Loss%   Snt   Last   Avg  Best  Wrst StDev\n"
	mtrFirst  = "  1.|-- 192.0.2.1                  0.0%     9    0.5   0.6   0.4   0.7   0.1\n"
	mtrTitles = "Mtr_Version,Start_Time,Status,Host,Hop,Ip,Loss%,Snt, ,Last,Avg,Best,Wrst,StDev,\n"
	mtrRun    = "MTR.0.95,1767607200,OK,203.0.113.5,"
	mtrFigure = ",0.00,9,0,0.50,0.60,0.40,0.70,0.10\n"
)

var mtrExamples = []example{
	{"report", mtrTop + mtrFirst + "  2.|-- ???                       100.0     9    0.0   0.0   0.0   0.0   0.0\n", "a> 1:192.0.2.1/0.4 2:*", ""},
	{"report without its header", mtrFirst, "web-1> 1:192.0.2.1/0.4", ""},
	{"chosen columns, AS numbers and names", "HOST: a   Best Loss%\n  1. AS64500  gw (192.0.2.1)  0.4  0.0%\n", "a> 1:192.0.2.1/0.4", ""},
	{"any host is localhost", strings.Replace(mtrTop, "a        ", "localhost", 1) + mtrFirst, "web-1> 1:192.0.2.1/0.4", ""},
	{"further routers and labels", mtrTop + mtrFirst + "    |  `|-- 192.0.2.9\n        192.0.2.8\n       [MPLS: Lbl 16 TC 0 S 1 TTL 1]\n", "a> 1:192.0.2.1/0.4", "line 3 and 1 more: left out a further router"},
	{"address cut short", mtrTop + mtrFirst + "  2.|-- 2001:db8:1111:2222:3333::  0.0%     9    0.2   0.2   0.2   0.2   0.0\n", "a> 1:192.0.2.1/0.4 2:*", "run it with -w"},
	{"as long an address in a wide report", "HOST: a                         Loss%  Best\n  1.|-- 2001:db8:1111:2222:3333::  0.0%   0.2\n", "a> 1:2001:db8:1111:2222:3333::/0.2", ""},
	{"report cut off", mtrTop + mtrFirst + "  2.|-- 192.0.2.2     0.0%", "a> 1:192.0.2.1/0.4", "cut off"},
	{"old JSON", `{"report":{"mtr":{"src":"a","dst":"203.0.113.5"},"hubs":[{"count":"1","host":"203.0.113.5","Best":"0.40"}]}}`, "a>[203.0.113.5] 1:203.0.113.5/0.4 reached", ""},
	{"JSON with names only", `{"report":{"mtr":{"src":"a"},"hubs":[{"count":1,"host":"gw","Best":1}]}}`, "", "trace with -n"},
	{"CSV of two runs", mtrTitles + mtrRun + "1,192.0.2.1" + mtrFigure + mtrRun + "2,???" + mtrFigure + mtrRun + "1,192.0.2.1" + mtrFigure, upToFirst + " 2:*\n" + upToFirst, ""},
	{"CSV with a heading too many", strings.Replace(mtrTitles, "Ip,", "Ip,Asn,", 1) + mtrRun + "1,192.0.2.1" + mtrFigure, upToFirst, ""},
	{"CSV with AS numbers", strings.Replace(mtrTitles, "Ip,", "Ip,Asn,", 1) + mtrRun + "1,192.0.2.1,AS64500" + mtrFigure, upToFirst, ""},
	{"CSV of version 0.85", "MTR.0.85;1767607200;OK;203.0.113.5;1;192.0.2.1;400\n", upToFirst, ""},
	{"CSV with a damaged row", mtrTitles + mtrRun + "1,192.0.2.1" + mtrFigure + mtrRun + "x,???" + mtrFigure + mtrRun + "1,192.0.2.1" + mtrFigure, upToFirst, `line 3: "x" is not the number of a hop`},
}

func TestMTR(t *testing.T) { checkExamples(t, mtrExamples) }

func scamperTrace(members string) string {
	return `{"type":"trace","src":"192.168.0.9","dst":"203.0.113.5","firsthop":1,` + members + `}`
}

var scamperExamples = []example{
	{
		"absent hops are silent",
		scamperTrace(`"stop_reason":"GAPLIMIT","hop_count":3,"hops":[{"addr":"192.0.2.1","probe_ttl":2,"rtt":1,"icmp_type":11,"icmpext":[{"mpls_labels":[{"mpls_label":16}]}]}]`),
		"web-1>[203.0.113.5] 1:* 2:192.0.2.1/1[16] 3:* gap", "",
	},
	{
		"target answers from another address",
		scamperTrace(`"stop_reason":"COMPLETED","hop_count":1,"hops":[{"addr":"203.0.113.6","probe_ttl":1,"rtt":1,"icmp_type":3,"icmp_code":3}]`),
		"web-1>[203.0.113.5] 1:203.0.113.6/1 reached", "",
	},
	{
		"refusal",
		scamperTrace(`"stop_reason":"UNREACH","hop_count":1,"hops":[{"addr":"192.0.2.1","probe_ttl":1,"rtt":1,"icmp_type":3,"icmp_code":13}]`),
		"web-1>[203.0.113.5] 1:192.0.2.1/1! unreachable", "",
	},
	{
		"ping counts each request once, and no errors",
		`{"type":"cycle-start","list_name":"x","hostname":"a"}{"type":"ping","src":"192.0.2.9","dst":"203.0.113.5","ping_sent":2,"responses":[` +
			`{"from":"203.0.113.5","seq":0,"rtt":5,"icmp_type":0},{"from":"203.0.113.5","seq":0,"rtt":6,"icmp_type":0},{"from":"192.0.2.1","seq":1,"rtt":1,"icmp_type":11}]}`,
		"a>203.0.113.5 1 of 2/5", "duplicate",
	},
	{
		"hop without an address",
		scamperTrace(`"hop_count":2,"hops":[{"addr":"*","probe_ttl":1},{"addr":"192.0.2.1","probe_ttl":2,"rtt":1,"icmp_type":11}]`),
		"web-1>[203.0.113.5] 1:* 2:192.0.2.1/1", "",
	},
	{
		"tracelb keeps each router's fastest reply",
		`{"type":"tracelb","src":"192.168.0.9","dst":"203.0.113.5","firsthop":1,"nodes":[{"addr":"192.0.2.1","links":[[{"addr":"192.0.2.2","probes":[` +
			`{"ttl":2,"replies":[{"rtt":3,"icmp_type":11}]},{"ttl":2,"replies":[{"rtt":2,"icmp_type":11}]}]}]]}]}`,
		"web-1>[203.0.113.5] 1:192.0.2.1 2:192.0.2.2/2", "",
	},
	{"M-Lab's line above the records", `{"UUID":"x","TracerouteCallerVersion":"1"}` + "\n" + ownPing, ownBrief, ""},
	{"another kind of record", `{"type":"dealias","src":"192.0.2.9"}` + ownPing, ownBrief, "neither a trace nor a ping"},
	{"no destination", `{"type":"trace","src":"192.0.2.9"}`, "", "no dst"},
}

func TestScamperJSON(t *testing.T) { checkExamples(t, scamperExamples) }
