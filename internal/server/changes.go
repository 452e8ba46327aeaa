package server

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server/auth"
)

// awaitChanges answers once there are changes for the caller, or its wait is over.
func (s *Server) awaitChanges(ctx context.Context, caller *auth.Caller, params api.ListChangesParams) (changes, error) {
	host := valueOr(params.Host, "")
	wait, err := waitOf(params.Wait)
	if err := cmp.Or(caller.MayRead(host), err); err != nil {
		return changes{}, err
	}
	if params.Since < 0 {
		return changes{}, problem.BadRequest("since: %d is not a version; begin with 0", params.Since)
	}
	v, err := s.viewSince(ctx, params.Since)
	if err != nil {
		return changes{}, err
	}
	timeout := time.After(wait)
	for snap := v.snapshot; ; snap = s.view.Load().snapshot {
		found := changes{snap, params.Since, host}
		if found.isNews() {
			return found, nil
		}
		select {
		case <-snap.replaced:
			continue
		case <-timeout:
		case <-s.stopping:
		case <-ctx.Done():
		}
		return found, nil
	}
}

// changes are those of one host or, if that is "", of all, from a version up to a snapshot.
type changes struct {
	*snapshot
	since int64
	host  string
}

// isReset reports whether the changes are not known.
func (c changes) isReset() bool { return c.since > c.Number || c.Number-c.since > int64(len(c.moves)) }

func (c changes) isNews() bool {
	return c.isReset() || c.Number > c.since && (c.host == "" || c.hostMoved())
}

func (c changes) hostMoved() bool {
	return slices.ContainsFunc(c.moves[len(c.moves)-int(c.Number-c.since):], func(move fleet.Move) bool {
		_, moved := slices.BinarySearch(move.Hosts, c.host)
		return moved
	})
}

// A lastMove is the newest version in which a host moved, and its change as JSON.
type lastMove struct {
	version int64
	change  []byte
}

func (snap *snapshot) encodeChange(host string) []byte {
	// It has nothing that cannot be encoded.
	change, _ := json.Marshal(api.Change{Host: host, Cluster: snap.lookup.LeafID(host), Tiers: snap.namesIfAny().OnTiers(snap.lookup.Tiers(host))})
	return change
}

// listLastMoves goes by the byte order of the hosts.
func (snap *snapshot) listLastMoves() (all []lastMove, _ error) {
	versions := make(map[string]int64)
	for _, move := range snap.moves {
		for _, host := range move.Hosts {
			versions[host] = move.Version
		}
	}
	for _, host := range slices.Sorted(maps.Keys(versions)) {
		all = append(all, lastMove{versions[host], snap.encodeChange(host)})
	}
	return all, nil
}

// each yields the changes as JSON, from a list that all callers share.
func (c changes) each(yield func([]byte) bool) {
	switch {
	case c.isReset() || !c.isNews():
	case c.host != "":
		yield(c.encodeChange(c.host))
	default:
		all, _ := c.lastMoves.get(c.listLastMoves)
		for _, last := range all {
			if last.version > c.since && !yield(last.change) {
				return
			}
		}
	}
}

// write sends an [api.Changes] piece by piece, so that a caller who stops reading
// holds one piece, and not a copy of the fleet.
func (c changes) write(w http.ResponseWriter) {
	w.Header()["Content-Type"] = jsonType
	out, separator := bufio.NewWriterSize(w, 16<<10), ""
	fmt.Fprint(out, `{"changes":[`)
	for change := range c.each {
		_, _ = out.WriteString(separator) // the next write has its error
		if _, err := out.Write(change); err != nil {
			return
		}
		separator = ","
	}
	fmt.Fprintf(out, `],"reset":%t,"version":%d}`+"\n", c.isReset(), c.Number)
	_ = out.Flush() // the caller has gone
}
