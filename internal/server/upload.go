package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"net/http"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/server/auth"
	"github.com/tracecluster/tracecluster/internal/server/records"
)

func (s *Server) upload(r *http.Request, caller *auth.Caller) (receipt api.Receipt, err error) {
	err = s.uploads.Use(r, func(body []byte) (err error) {
		receipt, err = s.takeIn(r.Context(), caller, body, seriesOf(r))
		return err
	})
	return receipt, err
}

// seriesOf returns the same number for all the uploads of one import.
func seriesOf(r *http.Request) int64 {
	sum := sha256.Sum256([]byte(cmp.Or(r.Header.Get(api.ImportHeader), rand.Text())))
	return int64(binary.BigEndian.Uint64(sum[:]))
}

func (s *Server) takeIn(ctx context.Context, caller *auth.Caller, body []byte, series int64) (api.Receipt, error) {
	measurements, err := records.Parse(body)
	if err != nil {
		return api.Receipt{}, err
	}
	// A database that hangs is as good as down, and the caller should hear so soon.
	timeout := time.Minute
	if s.view.Load().down {
		timeout = databaseTimeout
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	added, changed, err := s.store(ctx, caller, measurements, series)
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
func (s *Server) store(ctx context.Context, caller *auth.Caller, measurements []records.Record, series int64) (added int, changed bool, err error) {
	if caller.Role != api.RoleAgent {
		added, err = s.Store.DB.Import(ctx, measurements, series, s.Now())
		return added, added > 0, err
	}
	if err := checkSource(measurements, caller.Host); err != nil {
		return 0, false, err
	}
	added, changed, err = s.Store.Answer(ctx, caller.Host, measurements, s.Now())
	return added, changed, unlessForgotten(err)
}

func checkSource(measurements []records.Record, host string) error {
	for i, m := range measurements {
		if source := m.From().Source; source != host {
			p := problem.New(http.StatusForbidden, "record %d: the source is %q, but this token writes only as %q", i+1, source, host)
			p.Record = i + 1
			return p
		}
	}
	return nil
}
