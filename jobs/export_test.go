package jobs

import (
	"context"
	"database/sql"

	"github.com/riverqueue/river/riverdriver"
)

// Driver lets a test run a River client of its own on the queue.
func (q *Queue) Driver() riverdriver.Driver[*sql.Tx] { return q.driver }

// AnnounceDue is one run of the Runner's poll.
func (q *Queue) AnnounceDue(ctx context.Context) error { return q.announceDue(ctx) }
