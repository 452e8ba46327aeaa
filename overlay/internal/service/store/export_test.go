package store

import "time"

// SetClock makes a store date its writes from t on.
func SetClock(s *Store, t time.Time) { s.clock = t.UnixNano() }
