package records

import (
	"cmp"
	"errors"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// Nmap is the output of nmap --traceroute -oX.
var Nmap = parse.XMLFormat{Name: "nmap", Roots: []string{"nmaprun"}, Read: readNmap}

func readNmap(f *parse.File, x *input.XML, root *input.Element) error {
	traced := false
	for host := range x.Elements("host") {
		trace := host.Child("trace")
		if trace.Child("hop").Name == "" {
			continue
		}
		traced = true
		b := f.NewTrace(host.Line)
		for address := range host.All("address") { // of which one may be a MAC address
			if target, ok := parse.Addr(address.Attr("addr")); ok {
				b.Target = target
			}
		}
		for name := range host.Child("hostnames").All("hostname") {
			if name.Attr("type") == "user" {
				b.SetTarget(b.Target, name.Attr("name"))
			}
		}
		parse.SetTimeText(&b.Origin, cmp.Or(host.Attr("starttime"), root.Attr("start")))
		for hop := range trace.All("hop") {
			ttl, _ := strconv.Atoi(hop.Attr("ttl"))
			b.AddHost(hop.Line, ttl, hop.Attr("ipaddr"), parse.Millis(hop.Attr("rtt")))
		}
		b.FinishText("")
	}
	if !traced {
		return errors.New("the scan has no trace; run nmap with --traceroute")
	}
	return nil
}
