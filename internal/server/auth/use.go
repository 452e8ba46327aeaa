package auth

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
)

// noteUse is on the path of every call, so it writes only once a second.
func (c *Caller) noteUse(now time.Time) {
	if second := now.Unix(); c.usedAt.Load() != second {
		c.usedAt.Store(second)
	}
}

// SaveUses stores when each token was last used on this replica. The store knows
// that of agents already.
func (a *Authenticator) SaveUses(ctx context.Context) error {
	a.saving.Lock()
	defer a.saving.Unlock()
	uses, users := make(map[fleet.TokenHash]time.Time), make(map[*Caller]int64)
	a.mu.RLock()
	for hash, c := range a.callers {
		if second := c.usedAt.Load(); second != c.savedAt && c.Role != api.RoleAgent {
			uses[hash], users[c] = time.Unix(second, 0), second
		}
	}
	a.mu.RUnlock()
	if len(uses) == 0 {
		return nil
	}
	if err := a.config.Store.NoteTokenUses(ctx, uses); err != nil {
		return err
	}
	for c, second := range users {
		c.savedAt = second
	}
	return nil
}
