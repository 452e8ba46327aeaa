package fleet

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/storage"
)

// A call is one that writes to a host. Those that arrive together share a transaction.
type call struct {
	host string
	now  time.Time
	// enrols says that the host need not exist yet.
	enrols bool
	// apply changes the row, and adds to the batch what else is to be written. It
	// may be run again. Its error refuses this call alone, and undoes nothing.
	apply func(*callBatch, *hostRow) error

	refusal error
}

// A callBatch gathers the writes of some calls, so that each kind takes one statement.
type callBatch struct {
	*database.Tx
	presence  *presence
	edited    map[string]*hostRow
	tokens    map[string]newToken // by host
	arrivals  []string
	uploads   []*upload
	changes   map[database.ChangeKind][]string
	changedAt time.Time
}

type newToken struct {
	hash TokenHash
	at   time.Time
}

// write returns the call's refusal, or [storage.ErrNotFound] if its host does not exist.
func (s *Store) write(ctx context.Context, c *call) error {
	if err := s.calls.Do(ctx, c); err != nil {
		return err
	}
	return c.refusal
}

func (s *Store) writeCalls(ctx context.Context, calls []*call) error {
	return s.DB.Write(ctx, func(t *database.Tx) {
		b := &callBatch{
			Tx: t, presence: &s.presence, edited: make(map[string]*hostRow), tokens: make(map[string]newToken),
			changes: make(map[database.ChangeKind][]string), changedAt: calls[len(calls)-1].now,
		}
		rows := s.lockHosts(t, calls)
		for _, c := range calls {
			if c.refusal = storage.ErrNotFound; rows[c.host] != nil {
				c.refusal = c.apply(b, rows[c.host])
			}
		}
		b.storeUploads()
		b.storeHosts()
		b.storeChanges()
	})
}

// lockHosts makes the calls of one host take turns, also between replicas.
func (s *Store) lockHosts(t *database.Tx, calls []*call) map[string]*hostRow {
	var ids []string
	var created [][]any
	for _, c := range calls {
		if ids = append(ids, c.host); c.enrols {
			created = append(created, []any{c.host, c.now})
		}
	}
	t.ExecEach("INSERT INTO hosts (id, addr, public_addr, network, created_at) VALUES ($1, '', '', '', $2) ON CONFLICT DO NOTHING", created)
	where, arg := t.Among("id", ids)
	if t.IsPostgres() {
		where += " ORDER BY id FOR NO KEY UPDATE"
	}
	return s.readPollingHosts(t, where, arg)
}

func (b *callBatch) noteChange(kind database.ChangeKind, host string) {
	b.changes[kind] = append(b.changes[kind], host)
}

func (b *callBatch) storeHosts() {
	var rows, tokens [][]any
	for _, h := range b.edited {
		rows = append(rows, []any{
			h.ID, h.LastSeen, h.heardBy, h.Departed, h.toldSilent, h.Addr, h.PublicAddr, h.Network, h.vouchedAddr, h.PathsHidden,
			string(h.FirstHops), h.Instance, h.MovedAt, h.FormerAddr, h.CloneSeen, h.CloneAddr, jsonText(b.Tx, h.pollers),
		})
	}
	b.ExecEach(`UPDATE hosts SET last_seen = $2, heard_by = $3, departed = $4, silent = $5, addr = $6, public_addr = $7, network = $8,
		vouched_addr = $9, paths_hidden = $10, first_hops = $11, instance = $12, moved_at = $13, former_addr = $14,
		clone_seen = $15, clone_addr = $16, pollers = $17 WHERE id = $1`, rows)
	for _, host := range slices.Sorted(maps.Keys(b.tokens)) {
		tokens = append(tokens, []any{b.tokens[host].hash, api.RoleAgent, host, b.tokens[host].at})
	}
	b.ExecEach("INSERT INTO tokens (hash, role, host_id, created_at) VALUES ($1, $2, $3, $4)", tokens)
}

func (b *callBatch) storeChanges() {
	if len(b.arrivals) > 0 {
		// Once there is a tree to walk down, a newcomer calls for no run.
		var steady bool
		kind := database.Recluster
		if b.Scan([]any{&steady}, "SELECT steady_hosts > 0 FROM progress"); steady {
			kind = database.Edit
			b.ExecEach("INSERT INTO newcomers (host_id) VALUES ($1) ON CONFLICT DO NOTHING", argListsOf(b.arrivals))
		}
		b.changes[kind] = append(b.changes[kind], b.arrivals...)
	}
	for kind, hosts := range b.changes {
		b.NoteChange(kind, b.changedAt, hosts...)
	}
}

// argListsOf makes a list of arguments of each value.
func argListsOf[T any](values []T) [][]any {
	argLists := make([][]any, len(values))
	for i, value := range values {
		argLists[i] = []any{value}
	}
	return argLists
}
