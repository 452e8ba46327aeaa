package server

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/measure"
)

func (s *Server) upload(r *http.Request, caller *auth.Caller) (api.Receipt, error) {
	body, err := readBody(r, api.MaxUploadBytes)
	if err != nil {
		return api.Receipt{}, err
	}
	// A database that hangs is as good as down, and the caller should hear so soon.
	timeout := time.Minute
	if s.view.Load().down {
		timeout = databaseTimeout
	}
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	if err := s.uploading.Acquire(ctx, int64(len(body))); err != nil {
		return api.Receipt{}, err
	}
	defer s.uploading.Release(int64(len(body)))

	measurements, err := parseUpload(body)
	if err != nil {
		return api.Receipt{}, err
	}
	added, changed, err := s.store(ctx, caller, measurements)
	if err != nil {
		return api.Receipt{}, err
	}
	receipt := api.Receipt{Stored: added, Duplicates: len(measurements) - added}
	if s.metrics.countUpload(receipt); changed {
		s.scheduler.NoteWrite()
	}
	return receipt, nil
}

// store also reports whether there is a change that the clustering must take in.
func (s *Server) store(ctx context.Context, caller *auth.Caller, measurements []measure.Measurement) (added int, changed bool, err error) {
	if caller.Role != api.RoleAgent {
		added, err = s.Store.Add(ctx, measurements, s.Now())
		return added, added > 0, err
	}
	if err := checkSource(measurements, caller.Host); err != nil {
		return 0, false, err
	}
	added, changed, err = s.Store.Answer(ctx, caller.Host, measurements, s.Now())
	return added, changed, unlessForgotten(err)
}

func checkSource(measurements []measure.Measurement, host string) error {
	for i, m := range measurements {
		if source := m.From().Source; source != host {
			p := problem.New(http.StatusForbidden, "record %d: the source is %q, but this token writes only as %q", i+1, source, host)
			p.Record = i + 1
			return p
		}
	}
	return nil
}

const jsonSpace = " \t\r\n"

// parseUpload reads one JSON array of measurements, or a series of them.
func parseUpload(body []byte) ([]measure.Measurement, error) {
	text := bytes.TrimLeft(body, jsonSpace)
	if len(text) == 0 {
		return nil, problem.BadRequest("the body is empty; send a JSON array, JSON lines or one measurement")
	}
	isArray := text[0] == '['
	// Most uploads have a good record on each line, and need not be read twice.
	if !isArray && bytes.Count(text, []byte("\n")) <= api.MaxUploadRecords {
		var lines []rawRecord
		for line := range bytes.Lines(text) {
			lines = append(lines, rawRecord{text: line})
		}
		if measurements, errs := parseAll(lines); len(lines) <= api.MaxUploadRecords && cmp.Or(errs...) == nil {
			return measurements, nil
		}
	}
	return parseValues(body, isArray)
}

func parseAll(records []rawRecord) ([]measure.Measurement, []error) {
	measurements, errs := make([]measure.Measurement, len(records)), make([]error, len(records))
	parallel.For(len(records), func(i int) { measurements[i], errs[i] = measure.Parse(records[i].text) })
	return measurements, errs
}

// parseValues takes any layout, and says where a fault is.
func parseValues(body []byte, isArray bool) ([]measure.Measurement, error) {
	in := json.NewDecoder(bytes.NewReader(body))
	if isArray {
		_, _ = in.Token() // the bracket, as just seen
	}
	records, broken := splitRecords(in)
	if len(records) > api.MaxUploadRecords {
		return nil, problem.New(http.StatusRequestEntityTooLarge,
			"the body has more than the limit of %d records; send them in parts", api.MaxUploadRecords)
	}
	measurements, errs := parseAll(records)
	if broken != nil {
		errs[len(errs)-1] = broken
	}
	if i := slices.IndexFunc(errs, func(err error) bool { return err != nil }); i >= 0 {
		p := problem.BadRequest("record %d, line %d: %.500v; nothing was stored", i+1, lineAt(body, records[i].offset), errs[i])
		p.Record = i + 1
		return nil, p
	}

	rest := bytes.Trim(body[in.InputOffset():], jsonSpace)
	switch {
	case isArray && len(rest) == 0:
		return nil, problem.BadRequest("the array has no closing bracket; nothing was stored")
	case isArray && string(rest) != "]", !isArray && len(rest) > 0:
		return nil, problem.BadRequest("line %d: the records end in the stray text %.20q; nothing was stored",
			lineAt(body, in.InputOffset()), rest)
	}
	return measurements, nil
}

// A rawRecord is one JSON value of an upload.
type rawRecord struct {
	text   json.RawMessage
	offset int64
}

// splitRecords stops one record past the limit, or at one that is not JSON.
// The error is then that of the last record.
func splitRecords(in *json.Decoder) (records []rawRecord, err error) {
	for err == nil && in.More() && len(records) <= api.MaxUploadRecords {
		record := rawRecord{offset: in.InputOffset()}
		err = in.Decode(&record.text)
		records = append(records, record)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the JSON is cut short")
	}
	return records, err
}

// lineAt returns the line on which the first value after offset starts.
func lineAt(body []byte, offset int64) int {
	rest := bytes.TrimLeft(body[offset:], jsonSpace+",")
	return 1 + bytes.Count(body[:len(body)-len(rest)], []byte("\n"))
}
