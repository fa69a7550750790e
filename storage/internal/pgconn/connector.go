// Package pgconn wraps lib/pq's connections with what a gateway needs in an outage.
//
//   - A context's deadline is put on the socket. lib/pq only sends a cancel request, and so waits
//     for ever on a frozen server.
//   - A statement that may have reached the server is never sent again. lib/pq reports a cut
//     connection as driver.ErrBadConn, on which database/sql would repeat it.
//   - A connection that died while idle is found before it is used.
package pgconn

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/lib/pq"
)

const connectTimeout = 3 * time.Second

// ErrConnection marks a failure of the connection, as opposed to one of a statement.
var ErrConnection = errors.New("connection to PostgreSQL failed")

// Connector makes connections for one database/sql pool.
type Connector struct {
	Config pq.Config
	// Setup is run on each new connection that has its server process to itself.
	Setup string
	// Timeout bounds a statement whose context has no deadline.
	Timeout time.Duration
	// Prepare keeps every statement prepared on such connections.
	Prepare bool
	// Direct says whether connections have their server process to themselves. If nil, each finds out.
	Direct *bool

	// generation rises when a connection hangs or reaches a standby, which retires all older ones.
	generation atomic.Int64
}

// Driver implements driver.Connector.
func (c *Connector) Driver() driver.Driver { return &pq.Driver{} }

// Connect implements driver.Connector.
func (c *Connector) Connect(ctx context.Context) (driver.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, max(connectTimeout, c.Config.ConnectTimeout))
	defer cancel()

	config := c.Config.Clone()
	config.BinaryParameters = true // one round trip a statement, which a transaction pooler also needs
	connector, err := pq.NewConnectorConfig(config)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrConnection, err)
	}
	dialer := &dialer{}
	dialer.deadline, _ = ctx.Deadline()
	connector.Dialer(dialer)
	opened, err := connector.Connect(ctx)
	if err != nil {
		return nil, connectionError(err)
	}
	inner, ok := opened.(pqConn)
	if !ok {
		return nil, errors.Join(fmt.Errorf("lib/pq's %T lacks a method that pgconn needs", opened), opened.Close())
	}
	cn := &conn{pqConn: inner, socket: dialer.socket, connector: c, born: c.generation.Load()}
	if err := c.setUp(ctx, cn); err != nil {
		_ = cn.Close()
		return nil, connectionError(err)
	}
	return cn, nil
}

func (c *Connector) setUp(ctx context.Context, cn *conn) error {
	direct, err := c.isDirect(ctx, cn)
	if err != nil || !direct {
		return err
	}
	if _, err := cn.ExecContext(ctx, c.Setup, nil); err != nil {
		return err
	}
	if c.Prepare {
		cn.prepared = map[string]driver.Stmt{}
	}
	return nil
}

// isDirect asks whether the server sees this very socket. Behind a pooler it sees another, and
// there session settings and named statements would leak between clients.
func (c *Connector) isDirect(ctx context.Context, cn *conn) (bool, error) {
	if c.Direct != nil {
		return *c.Direct, nil
	}
	local, isTCP := cn.socket.LocalAddr().(*net.TCPAddr)
	if !isTCP {
		return false, nil
	}
	rows, err := cn.QueryContext(ctx, `SELECT 1 WHERE inet_client_addr() = $1::inet AND inet_client_port() = $2::int`,
		[]driver.NamedValue{{Ordinal: 1, Value: local.IP.String()}, {Ordinal: 2, Value: strconv.Itoa(local.Port)}})
	if err != nil {
		return false, err
	}
	err = rows.Next(make([]driver.Value, 1))
	if errors.Is(err, io.EOF) {
		return false, rows.Close()
	}
	return err == nil, errors.Join(err, rows.Close())
}

// connectionError keeps the cause's text but not its identity, which may be driver.ErrBadConn.
func connectionError(cause error) error {
	if errors.Is(cause, ErrConnection) {
		return cause
	}
	return fmt.Errorf("%w: %s", ErrConnection, cause.Error())
}
