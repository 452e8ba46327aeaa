package render

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

// listed joins items with spaces. A table has room for only the first few.
func listed(format cli.Format, items []string) string {
	const few = 3
	if format == cli.FormatTable && len(items) > few {
		return fmt.Sprintf("%s and %d more", strings.Join(items[:few-1], " "), len(items)-few+1)
	}
	return strings.Join(items, " ")
}

func addrTexts(addrs []netip.Addr) (texts []string) {
	for _, addr := range addrs {
		texts = append(texts, addr.String())
	}
	return texts
}

func rfc3339(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// Incidents writes one a row, or as GET /v1/incidents has them.
func Incidents(w io.Writer, format cli.Format, incidents []incident.Incident) error {
	if format == cli.FormatJSON {
		return cli.WriteJSON(w, watchapi.IncidentList{Incidents: append([]incident.Incident{}, incidents...)})
	}
	return cli.WriteRows(w, format, []cli.Column[incident.Incident]{
		{Name: "id", Cell: func(in incident.Incident) string { return in.ID }},
		{Name: "kind", Cell: func(in incident.Incident) string { return string(in.Kind) }},
		{Name: "start", Cell: func(in incident.Incident) string { return rfc3339(in.Start) }},
		{Name: "end", Cell: func(in incident.Incident) string { return rfc3339(in.End) }},
		{Name: "suspect", Cell: func(in incident.Incident) string {
			if len(in.Suspects) == 0 {
				return ""
			}
			return listed(format, addrTexts(in.Suspects[0].Addrs))
		}},
		{Name: "hosts", Cell: func(in incident.Incident) string { return strconv.Itoa(len(in.Hosts)) }},
		{Name: "evidence", Cell: func(in incident.Incident) string { return in.Evidence }},
	}, incidents)
}

// Routers writes one a row, or as GET /v1/routers has them.
func Routers(w io.Writer, format cli.Format, list watchapi.RouterList) error {
	if format == cli.FormatJSON {
		return cli.WriteJSON(w, list)
	}
	return cli.WriteRows(w, format, []cli.Column[watchapi.Router]{
		{Name: "addrs", Cell: func(r watchapi.Router) string { return listed(format, addrTexts(r.Addrs)) }},
		{Name: "level", Cell: func(r watchapi.Router) string { return strconv.Itoa(r.Level) }},
		{Name: "betweenness", Cell: func(r watchapi.Router) string { return decimal(r.Betweenness, 1) }},
		{Name: "cut_off", Cell: func(r watchapi.Router) string { return strconv.Itoa(len(r.CutOff)) }},
		{Name: "hosts", Cell: func(r watchapi.Router) string { return listed(format, r.CutOff) }},
	}, list.Routers)
}

// Distance writes a server's RTT as [Estimates] does, with its age and loss and the state of the target.
func Distance(w io.Writer, format cli.Format, d api.Distance) error {
	type row struct {
		estimateRow
		AgeSeconds int64         `json:"age_s"`
		Loss       *float64      `json:"loss,omitempty"`
		State      api.HostState `json:"state,omitempty"`
	}
	var columns []cli.Column[row]
	for _, c := range estimateColumns {
		columns = append(columns, cli.Column[row]{Name: c.Name, Cell: func(r row) string { return c.Cell(r.estimateRow) }})
	}
	return cli.WriteRows(w, format, slices.Concat(columns, []cli.Column[row]{
		{Name: "age_s", Cell: func(r row) string { return strconv.FormatInt(r.AgeSeconds, 10) }},
		{Name: "loss", Cell: func(r row) string {
			if r.Loss == nil {
				return ""
			}
			return decimal(*r.Loss, 4)
		}},
		{Name: "state", Cell: func(r row) string { return string(r.State) }},
	}), []row{{rowOfEstimate(d.From, clustering.Estimate{Host: d.To, RTT: d.RTT, Measured: d.Measured}), d.AgeSeconds, d.Loss, d.ToState}})
}
