package tracefile

import (
	"encoding/json"
	"errors"
	"slices"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/measure"
)

// readRecord tells the format of record from the names of its members.
func (f *file) readRecord(line int, record input.Object) error {
	f.inRecords = true
	switch {
	case record.Has("prb_id"):
		return f.readAtlas(line, record.Text)
	case record.Has("msm_id"):
		return errors.New("the RIPE Atlas result has no prb_id")
	case record.Has("report"):
		f.inRecords = false // mtr is run from scripts that print titles and dates
		return f.readMTRJSON(line, record.Text)
	case !record.Has("source") && (record.Has("src") || record.Has("list_name") || record.Has("start_time")):
		return f.readScamperJSON(line, record.Text)
	case record.Has("TracerouteCallerVersion"): // M-Lab's line above scamper's output
		return nil
	case record.Has("type"):
		return f.readOwn(line, record)
	default:
		return errors.New(`the JSON object is in no known format: it has no "type", "prb_id" or "report"`)
	}
}

// readOwn reads a record in tracecluster's own format.
func (f *file) readOwn(line int, record input.Object) error {
	text := record.Text
	if f.options.Source != "" && !record.Has("source") {
		quoted, err := json.Marshal(f.options.Source)
		if err != nil {
			return err
		}
		text = slices.Concat([]byte(`{"source":`), quoted, []byte(","), text[1:])
	}
	if err := input.CheckUTF8(string(text)); err != nil {
		return err
	}
	m, err := measure.Parse(text)
	if err != nil {
		return err
	}
	f.Source(m.From().Source)
	f.emit(line, m)
	return nil
}
