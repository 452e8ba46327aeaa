package scamper

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// MLab is M-Lab's form of scamper's records: the line above them in its
// archives, or all the records of one run as members of one object.
var MLab = parse.JSONFormat{
	Name: "scamper", Stream: true, Read: readMLab,
	Match: func(o input.Object) bool {
		return o.Has("TracerouteCallerVersion") || o.Has("Tracelb") || o.Has("CycleStart") || o.Has("raw") && (o.Has("parser") || o.Has("id"))
	},
}

type mlabRun struct {
	CycleStart, Trace, Tracelb json.RawMessage
}

func readMLab(f *parse.File, line int, o input.Object) error {
	row, err := parse.Decode[struct {
		mlabRun
		Raw *mlabRun // in a row of M-Lab's tables
	}](o.Text)
	if err != nil {
		return err
	}
	run := cmp.Or(row.Raw, &row.mlabRun)
	if run.Trace == nil && run.Tracelb == nil && !o.Has("TracerouteCallerVersion") {
		return errors.New("the M-Lab record has no Trace or Tracelb")
	}
	for _, record := range []json.RawMessage{run.CycleStart, run.Trace, run.Tracelb} {
		if bytes.HasPrefix(record, []byte("{")) {
			err = cmp.Or(err, readScamperJSON(f, line, record))
		}
	}
	return err
}
