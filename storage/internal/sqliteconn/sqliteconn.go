// Package sqliteconn wraps SQLite connections so that each compiles a statement once.
package sqliteconn

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"

	"modernc.org/sqlite"
)

// Statements past these bounds are compiled each time: they are the ones that are built from parts.
const (
	maxStatements      = 128
	maxStatementLength = 4096
)

// Connector makes connections to the database that DSN names.
type Connector struct{ DSN string }

// Driver implements driver.Connector.
func (Connector) Driver() driver.Driver { return &sqlite.Driver{} }

// Connect implements driver.Connector.
func (c Connector) Connect(context.Context) (driver.Conn, error) {
	opened, err := c.Driver().Open(c.DSN)
	if err != nil {
		return nil, err
	}
	inner, ok := opened.(sqliteConn)
	if !ok {
		return nil, errors.Join(fmt.Errorf("%T lacks a method that sqliteconn needs", opened), opened.Close())
	}
	return &conn{sqliteConn: inner, compiled: map[string]statement{}}, nil
}

type sqliteConn interface {
	driver.Conn
	driver.ConnBeginTx
	driver.ExecerContext
	driver.QueryerContext
	driver.SessionResetter
	driver.Validator
}

type statement interface {
	driver.Stmt
	driver.StmtExecContext
	driver.StmtQueryContext
}

type conn struct {
	sqliteConn
	compiled map[string]statement
}

func (c *conn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	if s := c.compile(query); s != nil {
		return s.ExecContext(ctx, args)
	}
	return c.sqliteConn.ExecContext(ctx, query, args)
}

func (c *conn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if s := c.compile(query); s != nil {
		return s.QueryContext(ctx, args)
	}
	return c.sqliteConn.QueryContext(ctx, query, args)
}

// compile returns nil where the plain path should run the query, or report what is wrong with it.
func (c *conn) compile(query string) statement {
	if s, ok := c.compiled[query]; ok || len(query) > maxStatementLength {
		return s
	}
	if len(c.compiled) == maxStatements {
		return nil
	}
	prepared, err := c.Prepare(query)
	if err != nil {
		return nil
	}
	s, ok := prepared.(statement)
	if !ok {
		_ = prepared.Close()
		return nil
	}
	c.compiled[query] = s
	return s
}

func (c *conn) Close() error {
	var errs []error
	for _, s := range c.compiled {
		errs = append(errs, s.Close())
	}
	return errors.Join(append(errs, c.sqliteConn.Close())...)
}
