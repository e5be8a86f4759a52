package jobs

import (
	"database/sql"

	"github.com/riverqueue/river/riverdriver"
)

// Driver lets a test run a River client of its own on the queue.
func (q *Queue) Driver() riverdriver.Driver[*sql.Tx] { return q.driver }
