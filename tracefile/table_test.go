package tracefile

import "testing"

const twoPairs = "a>b/1.5\nb>c/20"

var tableExamples = []example{
	{"pairs", "source,target,rtt_ms\na,b,1.5\nb,c,20\n", twoPairs, ""},
	{"other headings and order", "Latency (ms),Note,TO,From\n1.5,x,b,a\n20,,c,b\n", twoPairs, ""},
	{"semicolons and decimal commas", "sep=;\nSOURCE;TARGET;RTT_MS;\na;b;1,500;\n;;;\nb;c;20;\n", twoPairs, ""},
	{"quoted decimal commas", "source,target,rtt_ms\n\"a\", \"b\", \"1,500\"\nb,c,\"20,0\"\n", twoPairs, ""},
	{"tabs and units", "source\ttarget\trtt\na\tb\t1.5 ms\nb\tc\t20ms\n", twoPairs, ""},
	{"aligned with spaces", "source  target  rtt_ms\na       b       1.5\nb       c       20\n", twoPairs, ""},
	{"microseconds", "src,dst,rtt_us\na,b,1500\nb,c,20000\n", twoPairs, ""},
	{"title and prompt", "Latency, January, 2026\nsource,target,rtt_ms\na,b,1.5\nb,c,20\nops@web-1:~$ \n", twoPairs, "passed over text"},
	{"two tables joined", "source,target,rtt_ms\na,b,1.5\ntarget,source,rtt_ms\nc,b,20\n", twoPairs, ""},
	{"no header", "a,b,1.5\nb,c,20\n", twoPairs, "no header"},
	{"pair without an RTT", "source,target,rtt_ms\na,b,1.5\na,c,\nb,c,20\n", twoPairs, "line 3: passed over a pair"},
	{"thousands", "source;target;rtt_ms\na;b;1.234,5\n", "a>b/1234.5", ""},
	{"thousands or decimals", "source,target,rtt_ms\na,b,1.5\na,c,\"1,234\"\nb,c,20\n", twoPairs, `line 3: "1,234" may mean 1.234 or 1234`},
	{"point among decimal commas", "source;target;rtt_ms\na;b;1,5\na;c;1.234\nb;c;20\n", twoPairs, "may mean"},
	{"decimal comma without quotes", "source,target,rtt_ms\na,b,1,5\n", "", "line 2: the row has 4 cells, not 3"},
	{"short row", "source,target,rtt_ms\na,b,1.5\na,c\nb,c,20\n", twoPairs, "line 3: the row has 2 of 3 cells"},
	{"not a number", "source,target,rtt_ms\na,b,NaN\n", "", `"NaN" is not a number`},
	{"bad row that looks like a matrix's header", "source,target,rtt_ms\na,b,1.5\na,b,slow\nb,c,20\n", twoPairs, `line 3: "slow" is not a number`},
	{"no column of RTTs", "source,target,loss\na,b,1\nb,c,2\n", "", "no column of RTTs"},
	{"negative", "source,target,rtt_ms\na,b,-3\n", "", "not between 0 and"},
	{"name in a code page", "source,target,rtt_ms\nK\xf6ln,b,3\n", "", "--encoding"},

	{"matrix", ",a,b\na,0,1.5\nb,2,0\n", "a>b/1.5\nb>a/2", ""},
	{"matrix of numbered hosts", "host;1;2\n1;0;1,5\n2;2;0\n", "1>2/1.5\n2>1/2", ""},
	{"matrix with rows in another order", "RTT\ta\tb\nb\t2\t-\na\t-\t1.5\n", "b>a/2\na>b/1.5", ""},
	{"matrix without a corner", "  a b\na 0 1.5\nb 2 0\n", "a>b/1.5\nb>a/2", ""},
	{"matrix without row names", "a,b\n0,1.5\n2,0\n", "a>b/1.5\nb>a/2", ""},
	{"matrix with pings to oneself", "host,a,b,c\na,0.1,1,2\nb,1,0.1,3\nc,2,3,0.1\n", "a>b/1\na>c/2\nb>a/1\nb>c/3\nc>a/2\nc>b/3", "to itself"},
	{"matrix without any names", "0,1,2,3\n1,0,3,4\n2,3,0,5\n3,4,5,0\n", "", "does not name its hosts"},
	{"matrix without any names that looks like pairs", "0,1.5,2\n1.5,0,3\n2,3,0\n", "", "does not name its hosts"},
	{"pairs of numbered hosts", "0,1,2\n1,0,3\n0,2,4\n", "0>1/2\n1>0/3\n0>2/4", "no header"},
	{"upper triangle", ",a,b,c\na,,1.5,-1\nb,,,20\nc,,,\n", twoPairs, "without an RTT"},
	{"lower triangle", ",a,b,c\na,0\nb,1,0\nc,2,3,0\n", "b>a/1\nc>a/2\nc>b/3", ""},
	{"matrix cut off", ",a,b,c\na,0,1,2\n", "a>b/1\na>c/2", "fewer rows"},
	{"matrix with an unknown row", ",a,b\na,0,1.5\nz,2,0\n", "a>b/1.5", `line 3: the matrix has no column for the host "z"`},
	{"matrix with a bad cell", ",a,b,c\na,0,x,2\nb,1,0,3\nc,2,3,0\n", "a>c/2\nb>a/1\nb>c/3\nc>a/2\nc>b/3", `line 2: column "b"`},
	{"matrix with a repeated host", ",a,a\na,0,1\na,1,0\n", "", "line 1: the name of host 2"},
}

func TestRTTTables(t *testing.T) { checkExamples(t, tableExamples) }
