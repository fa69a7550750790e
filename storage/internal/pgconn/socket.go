package pgconn

import (
	"context"
	"net"
	"sync/atomic"
	"time"
)

// socket remembers that it failed, whatever TLS and lib/pq make of the error.
type socket struct {
	net.Conn
	failed atomic.Bool
}

func (s *socket) Read(p []byte) (int, error)  { return s.note(s.Conn.Read(p)) }
func (s *socket) Write(p []byte) (int, error) { return s.note(s.Conn.Write(p)) }

// SetDeadline ignores lib/pq, which would clear the deadline that this package keeps.
func (s *socket) SetDeadline(time.Time) error { return nil }

func (s *socket) note(n int, err error) (int, error) {
	if err != nil {
		s.failed.Store(true)
	}
	return n, err
}

// dialer serves one connection attempt, and keeps the socket that lib/pq ends up with.
type dialer struct {
	deadline time.Time
	socket   *socket
}

func (d *dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	opened, err := (&net.Dialer{Deadline: d.deadline}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	d.socket = &socket{Conn: opened}
	return d.socket, opened.SetDeadline(d.deadline)
}

func (d *dialer) Dial(network, address string) (net.Conn, error) {
	return d.DialContext(context.Background(), network, address)
}

func (d *dialer) DialTimeout(network, address string, _ time.Duration) (net.Conn, error) {
	return d.Dial(network, address)
}
