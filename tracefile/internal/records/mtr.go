package records

import (
	"cmp"
	"errors"
	"net/netip"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// MTRJSON is the output of mtr --json.
var MTRJSON = parse.JSONFormat{Name: "mtr", Read: readMTRJSON, Match: func(o input.Object) bool { return o.Has("report") }}

// MTRXML is the output of mtr --xml.
var MTRXML = parse.XMLFormat{Name: "mtr", Roots: []string{"MTR"}, Read: readMTRXML}

// An mtrJSON is the output of mtr --json, whose numbers were strings before version 0.94.
type mtrJSON struct {
	Report struct {
		MTR struct {
			Source string `json:"src"`
			Target string `json:"dst"`
		} `json:"mtr"`
		Hubs []struct {
			Count parse.Integer `json:"count"`
			Host  string        `json:"host"`
			Best  parse.Number  `json:"Best"`
			Avg   parse.Number  `json:"Avg"`
			Last  parse.Number  `json:"Last"`
		} `json:"hubs"`
	} `json:"report"`
}

func readMTRJSON(f *parse.File, line int, record input.Object) error {
	decoded, err := parse.Decode[mtrJSON](record.Text)
	report := decoded.Report
	if err := cmp.Or(err, input.CheckUTF8(string(record.Text))); err != nil {
		return err
	}
	if report.Hubs == nil {
		return errors.New(`the mtr report has no "hubs"`)
	}
	b := f.NewTrace(line)
	b.Source = f.Source(parse.OwnName(report.MTR.Source))
	b.SetTarget(netip.Addr{}, report.MTR.Target)
	for _, hub := range report.Hubs {
		b.AddHost(line, int(hub.Count), hub.Host, cmp.Or(hub.Best, hub.Avg, hub.Last).RTT())
	}
	b.Finish()
	return nil
}

func readMTRXML(f *parse.File, x *input.XML, root *input.Element) error {
	b := f.NewTrace(root.Line)
	b.SetTarget(netip.Addr{}, root.Attr("DST"))
	for hub := range x.Elements("HUB") {
		ttl, _ := strconv.Atoi(hub.Attr("COUNT"))
		rtt := cmp.Or(hub.Child("Best").Text(), hub.Child("Avg").Text(), hub.Child("Last").Text())
		b.AddHost(hub.Line, ttl, hub.Attr("HOST"), parse.Millis(rtt))
	}
	if x.Err() == nil {
		b.FinishText(parse.OwnName(root.Attr("SRC")))
	}
	return nil
}
