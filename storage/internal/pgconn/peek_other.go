//go:build !unix

package pgconn

import "net"

// closedByPeer cannot peek here, so a dead connection costs the request that finds it a 503.
func closedByPeer(net.Conn) bool { return false }
