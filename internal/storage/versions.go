package storage

import (
	"bytes"
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

// keptVersions is how many of the newest versions stay in the database.
const keptVersions = 100

// A Version is a published tree. It never changes.
type Version struct {
	Number    int64
	CreatedAt time.Time
	Tree
}

// A Tree is the result of a clustering run. Its JSON form is part of the
// schema: members may be added, and any other change needs a migration.
type Tree struct {
	Algorithm string     `json:"algorithm"`
	Clusters  []Cluster  `json:"clusters,omitempty"` // the root first, parents before children
	Unplaced  []Unplaced `json:"unplaced,omitempty"`
}

// A Cluster is one node of a [Tree].
type Cluster struct {
	ID        string       `json:"id"`
	Parent    string       `json:"parent,omitempty"`
	Tier      int          `json:"tier"`
	Size      int          `json:"size"`
	Hosts     []string     `json:"hosts,omitempty"` // in leaves only
	Landmarks []netip.Addr `json:"landmarks,omitempty"`
	RTT       measure.RTT  `json:"rtt_ms,omitzero"`
}

// Unplaced is a host that a [Tree] leaves out.
type Unplaced struct {
	Host   string `json:"host"`
	Reason string `json:"reason"`
}

// NewestVersion returns the zero Version until one is published.
func (s *Store) NewestVersion(ctx context.Context) (Version, error) {
	var v Version
	var createdAt int64
	var tree []byte
	err := s.reader.QueryRowContext(ctx, "SELECT number, created_at, tree FROM versions ORDER BY number DESC LIMIT 1").
		Scan(&v.Number, &createdAt, &tree)
	if errors.Is(err, sql.ErrNoRows) {
		return Version{}, nil
	}
	if err != nil {
		return Version{}, err
	}
	v.CreatedAt = time.UnixMilli(createdAt).UTC()
	if err := json.Unmarshal(tree, &v.Tree); err != nil {
		return Version{}, fmt.Errorf("the stored version %d: %w", v.Number, err)
	}
	return v, nil
}

func (t tx) publish(ctx context.Context, tree Tree, now time.Time) error {
	var newest int64
	var newestDigest []byte
	err := t.QueryRowContext(ctx, "SELECT number, digest FROM versions ORDER BY number DESC LIMIT 1").Scan(&newest, &newestDigest)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return err
	}
	if newest == 0 && len(tree.Clusters)+len(tree.Unplaced) == 0 {
		return nil
	}
	body, err := json.Marshal(tree)
	if err != nil {
		return err
	}
	digest := sha256.Sum256(body)
	if bytes.Equal(digest[:], newestDigest) {
		return nil
	}
	_, err = t.exec(ctx, "INSERT INTO versions (number, created_at, digest, tree) VALUES ($1, $2, $3, $4)",
		newest+1, now.UnixMilli(), digest[:], string(body))
	if err != nil {
		return err
	}
	_, err = t.exec(ctx, "DELETE FROM versions WHERE number <= $1", newest+1-keptVersions)
	return err
}
