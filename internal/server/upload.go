package server

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/storage"
	"github.com/tracecluster/tracecluster/measure"
)

func (s *Server) upload(r *http.Request, bearer storage.Bearer) (api.Receipt, error) {
	body, err := readBody(r, api.MaxUploadBytes)
	if err != nil {
		return api.Receipt{}, err
	}
	measurements, err := parseUpload(body)
	if err != nil {
		return api.Receipt{}, err
	}
	var stored int
	if bearer.Role == storage.RoleAgent {
		if err := checkSource(measurements, bearer.Host); err != nil {
			return api.Receipt{}, err
		}
		stored, err = s.Store.Answer(r.Context(), bearer.Host, measurements, s.Now())
	} else {
		stored, err = s.Store.Import(r.Context(), measurements, s.Now())
	}
	if err != nil {
		return api.Receipt{}, err
	}
	if stored > 0 {
		s.writes.Add(1)
	}
	return api.Receipt{Stored: stored, Duplicates: len(measurements) - stored}, nil
}

func checkSource(measurements []measure.Measurement, host string) error {
	for i, m := range measurements {
		if source := m.From().Source; source != host {
			p := problem(http.StatusForbidden, "record %d: the source is %q, but this token writes only as %q", i+1, source, host)
			p.Record = i + 1
			return p
		}
	}
	return nil
}

func readBody(r *http.Request, limit int64) ([]byte, error) {
	tooLarge := problem(http.StatusRequestEntityTooLarge, "the body is longer than the limit of %d bytes", limit)
	if r.ContentLength > limit {
		return nil, tooLarge
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, limit+1))
	switch {
	case err != nil:
		return nil, problem(http.StatusBadRequest, "the body broke off: %v", err)
	case int64(len(body)) > limit:
		return nil, tooLarge
	case bytes.HasPrefix(body, []byte("\x1f\x8b")):
		return nil, problem(http.StatusBadRequest, "the body is gzipped; send plain JSON, or use tracecluster import")
	}
	return bytes.TrimPrefix(body, []byte("\uFEFF")), nil
}

const jsonSpace = " \t\r\n"

// parseUpload reads one JSON array of measurements, or a series of them.
func parseUpload(body []byte) ([]measure.Measurement, error) {
	text := bytes.TrimLeft(body, jsonSpace)
	if len(text) == 0 {
		return nil, problem(http.StatusBadRequest, "the body is empty; send a JSON array, JSON lines or one measurement")
	}
	in := json.NewDecoder(bytes.NewReader(body))
	isArray := text[0] == '['
	if isArray {
		_, _ = in.Token() // the bracket, as just seen
	}
	var measurements []measure.Measurement
	for in.More() {
		if len(measurements) == api.MaxUploadRecords {
			return nil, problem(http.StatusRequestEntityTooLarge,
				"the body has more than the limit of %d records; send them in parts", api.MaxUploadRecords)
		}
		offset := in.InputOffset()
		m, err := parseRecord(in)
		if err != nil {
			record := len(measurements) + 1
			p := problem(http.StatusBadRequest, "record %d, line %d: %.500v; nothing was stored", record, lineAt(body, offset), err)
			p.Record = record
			return nil, p
		}
		measurements = append(measurements, m)
	}

	rest := bytes.Trim(body[in.InputOffset():], jsonSpace)
	switch {
	case isArray && len(rest) == 0:
		return nil, problem(http.StatusBadRequest, "the array has no closing bracket; nothing was stored")
	case isArray && string(rest) != "]", !isArray && len(rest) > 0:
		return nil, problem(http.StatusBadRequest, "line %d: the records end in the stray text %.20q; nothing was stored",
			lineAt(body, in.InputOffset()), rest)
	}
	return measurements, nil
}

func parseRecord(in *json.Decoder) (measure.Measurement, error) {
	var record json.RawMessage
	err := in.Decode(&record)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errors.New("the JSON is cut short")
	}
	if err != nil {
		return nil, err
	}
	return measure.Parse(record)
}

// lineAt returns the line on which the first value after offset starts.
func lineAt(body []byte, offset int64) int {
	rest := bytes.TrimLeft(body[offset:], jsonSpace+",")
	return 1 + bytes.Count(body[:len(body)-len(rest)], []byte("\n"))
}
