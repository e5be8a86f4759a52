package postgres

import (
	"context"
	"errors"
	"net"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"
)

// hosts makes each connect try the last working address first. pgx always follows the URL's order,
// so once the first host is down, every connect would wait for its timeout.
type hosts struct {
	dialFunc pgconn.DialFunc
	lastGood atomic.Pointer[string]
	// mayCancel is set once the addresses are known to lead to no pooler.
	mayCancel atomic.Bool
}

// dialFilter limits the addresses that one connect may dial. It is passed through pgx in the context.
type dialFilter struct {
	allows func(address string) bool
	// dialled is the latest address that was allowed.
	dialled string
}

type dialFilterKey struct{}

var errSkipped = errors.New("not tried in this pass")

func (h *hosts) dial(ctx context.Context, network, address string) (net.Conn, error) {
	if filter, ok := ctx.Value(dialFilterKey{}).(*dialFilter); ok {
		if !filter.allows(address) {
			return nil, errSkipped
		}
		filter.dialled = address
	} else if !h.mayCancel.Load() { // without connectVia, pgx dials only to send a cancel request
		return nil, errNoCancelRequests
	}
	return h.dialFunc(ctx, network, address)
}

// connectVia calls connect for the last working address and, if that fails, for the others. connect must dial with h.dial.
func connectVia[T any](ctx context.Context, h *hosts, connect func(context.Context) (T, error)) (conn T, err error) {
	var last string
	if known := h.lastGood.Load(); known != nil {
		last = *known
		conn, err = connect(context.WithValue(ctx, dialFilterKey{}, &dialFilter{allows: func(address string) bool { return address == last }}))
		if err == nil {
			return conn, nil
		}
	}
	others := &dialFilter{allows: func(address string) bool { return address != last }}
	conn, othersErr := connect(context.WithValue(ctx, dialFilterKey{}, others))
	if othersErr == nil {
		h.lastGood.Store(&others.dialled)
		return conn, nil
	}
	if others.dialled == "" && err != nil { // there are no others
		return conn, err
	}
	if affectsOnlyNewConnections(err) { // that error is more useful than a standby's
		return conn, err
	}
	return conn, othersErr
}
