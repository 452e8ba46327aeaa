package fleet

import (
	"context"
	"net/netip"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
)

// MemberTimeout is how long a node stays a member of an overlay without a call. A
// longer one gives out dead contacts for longer, and a shorter one needs more calls.
const MemberTimeout = 5 * time.Minute

// An Authority signs the certificates of overlay nodes. Both parts are in DER.
type Authority struct {
	PrivateKey, Certificate []byte
}

// Authority returns the stored authority, which is the offered one if there was none.
func (s *Store) Authority(ctx context.Context, offered Authority) (a Authority, err error) {
	err = s.DB.Write(ctx, func(t *database.Tx) {
		t.Exec("INSERT INTO authority (id, private_key, certificate) VALUES (1, $1, $2) ON CONFLICT DO NOTHING", offered.PrivateKey, offered.Certificate)
		t.Scan([]any{&a.PrivateKey, &a.Certificate}, "SELECT private_key, certificate FROM authority")
	})
	return a, err
}

// A Member is a node in an overlay.
type Member struct {
	Host string
	Addr netip.AddrPort
}

// Join makes a known host a member of an overlay, or renews its membership. It needs
// the [Store.Authority] to be there, and returns [storage.ErrNotFound] for any other host.
func (s *Store) Join(ctx context.Context, overlay string, m Member, now time.Time) error {
	return s.DB.Write(ctx, func(t *database.Tx) {
		renewed := t.Exec("UPDATE overlay_members SET addr = $3, seen_at = $4 WHERE overlay = $1 AND host_id = $2 AND seen_at > $5",
			overlay, m.Host, m.Addr.String(), now, now.Add(-MemberTimeout))
		if renewed > 0 {
			return
		}
		t.Scan([]any{new(int)}, "SELECT 1 FROM hosts WHERE id = $1", m.Host) // it fails for an unknown host
		// With this row locked, members commit in order of seniority: only one finds itself the first.
		t.Exec("UPDATE authority SET id = id")
		t.Exec("DELETE FROM overlay_members WHERE overlay = $1 AND host_id = $2", overlay, m.Host)
		t.Exec("INSERT INTO overlay_members (overlay, host_id, addr, seen_at) VALUES ($1, $2, $3, $4)", overlay, m.Host, m.Addr.String(), now)
	})
}

// Members returns the members of an overlay, those of longest standing first.
func (s *Store) Members(ctx context.Context, overlay string, now time.Time) ([]Member, error) {
	t := s.DB.Read(ctx)
	return database.Collect(t, func(m *Member) []any { return []any{&m.Host, &m.Addr} },
		"SELECT host_id, addr FROM overlay_members WHERE overlay = $1 AND seen_at > $2 ORDER BY seniority", overlay, now.Add(-MemberTimeout)), t.Err()
}
