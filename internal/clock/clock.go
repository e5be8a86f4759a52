// Package clock is the single source of wall-clock time, so that tests can move it.
package clock

import (
	"sync/atomic"
	"time"
)

// Clock follows the system clock, plus whatever Advance has added. The zero value is ready to use.
type Clock struct{ offset atomic.Int64 }

// Now returns the current time in UTC.
func (c *Clock) Now() time.Time { return time.Now().Add(time.Duration(c.offset.Load())).UTC() }

// Advance moves the clock forward, or back for a negative d. It keeps running afterwards.
func (c *Clock) Advance(d time.Duration) { c.offset.Add(int64(d)) }

// NowOrNil implements River's time generator and never returns nil. With nil, River would fetch jobs by the database's
// clock, and nothing would be sent while that clock is behind.
func (c *Clock) NowOrNil() *time.Time { return new(c.Now()) }
