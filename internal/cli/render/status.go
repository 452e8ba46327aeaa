package render

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli"
)

var statusColumns = []cli.Column[api.Status]{
	{Name: "version", Cell: func(s api.Status) string { return strconv.FormatInt(s.Version, 10) }},
	{Name: "created_at", Cell: func(s api.Status) string { return timestamp(s.CreatedAt) }},
	{Name: "settled", Cell: func(s api.Status) string { return strconv.FormatBool(s.Settled) }},
	{Name: "algorithm", Cell: func(s api.Status) string { return s.Algorithm }},
	{Name: "clusters", Cell: func(s api.Status) string { return strconv.Itoa(s.Clusters) }},
	{Name: "placed", Cell: func(s api.Status) string { return strconv.Itoa(s.Placed) }},
	{Name: "unplaced", Cell: func(s api.Status) string { return strconv.Itoa(s.Unplaced) }},
	{Name: "live", Cell: func(s api.Status) string { return strconv.Itoa(s.Live) }},
	{Name: "silent", Cell: func(s api.Status) string { return strconv.Itoa(s.Silent) }},
	{Name: "departed", Cell: func(s api.Status) string { return strconv.Itoa(s.Departed) }},
	{Name: "imported", Cell: func(s api.Status) string { return strconv.Itoa(s.Imported) }},
	{Name: "paths_hidden", Cell: func(s api.Status) string { return strconv.Itoa(s.PathsHidden) }},
	{Name: "outstanding_probes", Cell: func(s api.Status) string { return strconv.Itoa(s.OutstandingProbes) }},
	{Name: "auditing", Cell: func(s api.Status) string { return strconv.FormatBool(s.Auditing) }},
}

// Status writes the state of a server.
func Status(w io.Writer, format cli.Format, status api.Status, now time.Time) error {
	switch format {
	case cli.FormatJSON:
		return cli.WriteJSON(w, status)
	case cli.FormatCSV:
		return cli.WriteRows(w, format, statusColumns, []api.Status{status})
	default:
		return statusSheet(w, status, now)
	}
}

func statusSheet(w io.Writer, status api.Status, now time.Time) error {
	s := newSheet(w)
	if status.Version == 0 {
		s.fact("version", "none yet; start probe-agent on some hosts, or import their traces")
	} else {
		s.fact("version", fmt.Sprintf("%d, by %s, %s", status.Version, status.Algorithm, ago(status.CreatedAt, now)))
		s.fact("clusters", fmt.Sprintf("%d, with %s; %d unplaced", status.Clusters, count(status.Placed, "host"), status.Unplaced))
	}
	s.fact("hosts", fmt.Sprintf("%d live, %d silent, %d departed, %d imported", status.Live, status.Silent, status.Departed, status.Imported))
	if status.PathsHidden > 0 {
		s.fact("paths", "hidden from "+count(status.PathsHidden, "live agent"))
	}
	work := "clustering"
	if status.Settled {
		work = "settled"
	}
	if status.Auditing {
		work += ", auditing"
	}
	if status.OutstandingProbes > 0 {
		work += ", awaiting " + count(status.OutstandingProbes, "probe")
	}
	if status.Awaited != nil {
		work += " from " + someHosts(*status.Awaited)
	}
	s.fact("work", work)
	if status.Cloned != nil {
		s.fact("cloned", someHosts(*status.Cloned)+"; tracecluster host ID says where each clone is")
	}
	return s.flush()
}

func someHosts(hosts api.SomeHosts) string {
	text := strings.Join(hosts.First, ", ")
	if rest := hosts.Count - len(hosts.First); rest > 0 {
		text += fmt.Sprintf(" and %d more", rest)
	}
	return text
}
