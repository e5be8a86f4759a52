// Package nodes has the list of running servers, and their heartbeats.
package nodes

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	// lateAfter allows for ten seconds of silence, and for as much difference between the nodes' clocks.
	lateAfter = 20 * time.Second
	// keptFor is how long a silent node stays on the list.
	keptFor = time.Hour
)

// Node is one run of a server. A restart makes a new one.
type Node struct {
	ID, Host, Version string
	// Beat counts its heartbeats.
	Beat int64
	// These are by the node's own clock.
	StartedAt, SeenAt storage.Time
	// Self marks the node that has read the list.
	Self bool
}

// Late reports whether the node has missed its heartbeats. That is for display: taking over its work depends on no clock.
func (n Node) Late(now storage.Time) bool { return !n.Self && now.Sub(n.SeenAt) > lateAfter }

// Expired reports whether a silent node has been listed for long enough.
func (n Node) Expired(now storage.Time) bool { return now.Sub(n.SeenAt).Abs() > keptFor }

type self struct{ node atomic.Pointer[Node] }

// Store has the methods that models.Store embeds.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

// SetNode says which node this process is.
func (s *Store) SetNode(id, host, version string) {
	storage.PerStore[self](s.core).node.Store(&Node{ID: id, Host: host, Version: version, StartedAt: s.core.Now(), Self: true})
}

const columns = "id, host, version, beat, started_at, seen_at"

func fields(n *Node) []any {
	return []any{&n.ID, &n.Host, &n.Version, &n.Beat, &n.StartedAt, &n.SeenAt}
}

// Heartbeat stores a sign of life, and returns the other nodes. beat must be higher each time. It is for PostgreSQL only.
// It bypasses the writer, so that neither a long queue nor an account's lock can make a node seem dead. It does need a connection of the pool, as sending does.
func (s *Store) Heartbeat(ctx context.Context, beat int64) ([]Node, error) {
	const query = `WITH stored AS (
			INSERT INTO nodes (` + columns + `) VALUES (?, ?, ?, ?, ?, ?)
			ON CONFLICT (id) DO UPDATE SET beat = greatest(nodes.beat, excluded.beat), seen_at = excluded.seen_at)
		SELECT ` + columns + " FROM nodes WHERE id <> ?"
	n := storage.PerStore[self](s.core).node.Load()
	return storage.Collect(s.core.Reader(ctx), fields, query, n.ID, n.Host, n.Version, beat, int64(n.StartedAt), int64(s.core.Now()), n.ID)
}

// RemoveNode takes a node off the list, unless it has stored a later heartbeat.
func (s *Store) RemoveNode(ctx context.Context, id string, beat int64) error {
	_, err := s.core.DB.Write.ExecContext(ctx, "DELETE FROM nodes WHERE id = ? AND beat <= ?", id, beat)
	return err
}

// List returns the nodes by host, the latest run first. On SQLite there is only this one, and it stores no heartbeat.
func List(c storage.Conn) ([]Node, error) {
	all, err := storage.Collect(c, fields, "SELECT "+columns+" FROM nodes")
	if own := storage.PerStore[self](c.Store).node.Load(); own != nil {
		all = append(slices.DeleteFunc(all, func(n Node) bool { return n.ID == own.ID }), *own)
		all[len(all)-1].SeenAt = c.Store.Now()
	}
	slices.SortFunc(all, func(a, b Node) int { return cmp.Or(cmp.Compare(a.Host, b.Host), cmp.Compare(b.StartedAt, a.StartedAt)) })
	return all, err
}
