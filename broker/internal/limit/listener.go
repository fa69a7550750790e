package limit

import (
	"net"
	"net/http"
	"sync/atomic"
)

// Connections bounds a server's open connections, each of which costs memory before any request.
type Connections struct {
	Max  int
	open atomic.Int64
}

// Track is an http.Server's ConnState.
func (c *Connections) Track(_ net.Conn, state http.ConnState) {
	switch state { // the others do not change the count
	case http.StateNew:
		c.open.Add(1)
	case http.StateClosed, http.StateHijacked:
		c.open.Add(-1)
	}
}

// Crowded reports that connections should no longer be kept alive, so that newcomers find room.
func (c *Connections) Crowded() bool { return c.open.Load()*10 > int64(c.Max)*9 }

// Listener returns a listener that sends farewell to each connection past the bound, and closes it.
func (c *Connections) Listener(inner net.Listener, farewell []byte) net.Listener {
	return &boundedListener{Listener: inner, connections: c, farewell: farewell}
}

type boundedListener struct {
	net.Listener
	connections *Connections
	farewell    []byte
}

func (l *boundedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || l.connections.open.Load() < int64(l.connections.Max) {
			return conn, err
		}
		_, _ = conn.Write(l.farewell) // fits a new socket's buffer, so it cannot block
		_ = conn.Close()
	}
}
