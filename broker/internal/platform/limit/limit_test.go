package limit

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// arrive sends a request to the gate, and returns where its decision will appear.
func arrive(g *Gate, queue QueueKey) chan bool {
	decision := make(chan bool, 1)
	go func() { decision <- g.Enter(queue) }()
	synctest.Wait()
	return decision
}

func TestANoisyCallerDelaysOnlyItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGate(4, 3)
		for range 3 {
			require.True(t, g.Enter(QueueKey{Caller: "noisy"}))
		}
		noisy := []chan bool{arrive(g, QueueKey{Caller: "noisy"}), arrive(g, QueueKey{Caller: "noisy"}), arrive(g, QueueKey{Caller: "noisy"})}
		assert.False(t, <-arrive(g, QueueKey{Caller: "noisy"}), "the queue is full")
		assert.True(t, <-arrive(g, QueueKey{Caller: "quiet"}), "a quarter of the slots is kept from any one queue")

		quiet := arrive(g, QueueKey{Caller: "quiet"})
		assert.False(t, <-noisy[2], "a full queue sheds from its longest queue")
		g.Leave(QueueKey{Caller: "noisy"})
		assert.True(t, <-noisy[0])
		g.Leave(QueueKey{Caller: "noisy"})
		assert.True(t, <-quiet, "queues are served round robin")

		began := time.Now()
		assert.False(t, <-noisy[1])
		assert.Equal(t, 3*time.Second, time.Since(began))
		for _, queue := range []string{"noisy", "noisy", "quiet", "quiet"} {
			g.Leave(QueueKey{Caller: queue})
		}
		running, waiting := g.Load()
		assert.Zero(t, running+waiting+len(g.queues)+len(g.rotation))
	})
}

// crowd sends people to a gate at a steady rate, each of whom makes one request of ten milliseconds in every queue.
type crowd struct {
	queues []QueueKey
	// What became of those who came after the first second, while the gate was measuring the rate.
	mu                                              sync.Mutex
	finished, refusedAtOnce, refusedLate, abandoned int
}

func (c *crowd) come(g *Gate, people *sync.WaitGroup, perSecond int) {
	for n := range 4 * perSecond {
		people.Go(func() {
			time.Sleep(time.Duration(n) * time.Second / time.Duration(perSecond))
			outcome, came := &c.finished, time.Now()
			for step, queue := range c.queues {
				if !g.Enter(queue) {
					switch {
					case step > 0:
						outcome = &c.abandoned
					case time.Since(came) == 0:
						outcome = &c.refusedAtOnce
					default:
						outcome = &c.refusedLate
					}
					break
				}
				time.Sleep(10 * time.Millisecond)
				g.Leave(queue)
			}
			c.mu.Lock()
			defer c.mu.Unlock()
			if n >= perSecond || outcome == &c.abandoned {
				*outcome++
			}
		})
	}
}

func TestInAnOverloadWhoeverBeganFinishes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, browsers := NewGate(4, 200), QueueKey{Caller: "browsers"} // 400 requests, or 100 sign-ins, a second
		flood := &crowd{queues: []QueueKey{{"flood", true}, browsers, browsers, browsers}}
		quiet := &crowd{queues: []QueueKey{{"quiet", true}, browsers, browsers, browsers}}
		refreshes := &crowd{queues: []QueueKey{browsers}}
		var people sync.WaitGroup
		flood.come(g, &people, 1000)
		quiet.come(g, &people, 10)
		refreshes.come(g, &people, 40)
		people.Wait()

		assert.Equal(t, []int{0, 30, 120}, []int{flood.abandoned, quiet.finished, refreshes.finished})
		assert.Greater(t, flood.finished, 200, "nearly all that is left over")
		assert.Greater(t, flood.refusedAtOnce, 50*flood.refusedLate)
	})
}

func TestNewSignInsDoNotTakeTheSlotsThatAFullQueueLeavesFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, browsers, flood := NewGate(32, 200), QueueKey{Caller: "browsers"}, QueueKey{"flood", true}
		for range 24 {
			require.True(t, g.Enter(browsers))
		}
		followUp := arrive(g, browsers)
		assert.Equal(t, []bool{true, true, false}, []bool{g.Enter(flood), g.Enter(flood), g.Enter(flood)})
		assert.True(t, g.Enter(QueueKey{"quiet", true}))
		g.Leave(browsers)
		assert.True(t, <-followUp, "it has waited for longer than a new sign-in may")

		time.Sleep(maxWaitFollowUp)
		assert.True(t, g.Enter(flood), "the overload is over")
	})
}

func TestAFloodOfOtherRequestsLeavesNewSignInsAShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGate(1, 200)
		flood, quiet := &crowd{queues: []QueueKey{{Caller: "flood"}}}, &crowd{queues: []QueueKey{{"quiet", true}}}
		var people sync.WaitGroup
		flood.come(g, &people, 1000)
		quiet.come(g, &people, 4)
		people.Wait()
		assert.Equal(t, 12, quiet.finished)
	})
}

func TestRatesStayBoundedAndRecover(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rates := NewRates(1, 2)
		assert.Equal(t, []bool{true, true, false}, []bool{rates.Allow("a"), rates.Allow("a"), rates.Allow("a")})
		for i := range maxBuckets + 10 {
			rates.Allow(fmt.Sprint(i))
		}
		assert.Len(t, rates.buckets, maxBuckets)
		assert.False(t, rates.Allow("a"), "a flood of keys must not reset a bucket")
		time.Sleep(3 * time.Second)
		assert.True(t, rates.Allow("new"))
		assert.Len(t, rates.buckets, 1)
	})
}

func TestRatesKeepOnlyTheKeysInUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const newKeysPerSecond, seconds = 100, 60
		rates := NewRates(1, 2)
		allowed, most := 0, 0
		for i := range newKeysPerSecond * seconds {
			require.True(t, rates.Allow(fmt.Sprint(i)))
			if rates.Allow("busy") {
				allowed++
			}
			most = max(most, len(rates.buckets))
			time.Sleep(time.Second / newKeysPerSecond)
		}
		assert.Less(t, most, 3*newKeysPerSecond, "a bucket takes a second to refill, and then waits a second for the sweep")
		assert.Equal(t, seconds+1, allowed, "the busy key gets its burst of two and then one token a second, and none from a sweep")
	})
}

func TestACallerWaitsForRoomOnlyWhileConnectionsClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		connections := &Connections{Max: 1}
		for _, state := range []http.ConnState{http.StateNew, http.StateClosed, http.StateNew} {
			connections.Track(nil, state)
		}
		time.AfterFunc(stuckAfter/2, func() { connections.Track(nil, http.StateClosed) })
		assert.True(t, connections.awaitRoom())

		connections.Track(nil, http.StateNew)
		assert.False(t, connections.awaitRoom())
		stuckAt := time.Now()
		assert.False(t, connections.awaitRoom())
		assert.Zero(t, time.Since(stuckAt), "the next caller is refused at once")
	})
}

func TestAConnectionPastTheBoundIsToldSo(t *testing.T) {
	connections := &Connections{Max: 1}
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Listener = connections.Listener(server.Listener, []byte("HTTP/1.1 503 Full\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"))
	server.Config.ConnState = connections.Track
	server.Start()
	defer server.Close()
	status := func() int {
		conn, err := net.Dial("tcp", server.Listener.Addr().String())
		require.NoError(t, err)
		defer conn.Close()
		request := httptest.NewRequest(http.MethodGet, "/"+strings.Repeat("x", 1000), nil)
		require.NoError(t, request.Write(conn))
		response, err := http.ReadResponse(bufio.NewReader(conn), request)
		require.NoError(t, err)
		return response.StatusCode
	}

	held, err := net.Dial("tcp", server.Listener.Addr().String())
	require.NoError(t, err)
	assert.Equal(t, http.StatusServiceUnavailable, status())
	assert.True(t, connections.Full())
	require.NoError(t, held.Close())
	require.Eventually(t, func() bool { return !connections.Full() }, 10*time.Second, time.Millisecond)
	assert.Equal(t, http.StatusNotFound, status())
}

func TestANewConnectionTakesThePlaceOfTheLongestIdleOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		connections := &Connections{Max: 20}
		var closed []int
		conns := make([]net.Conn, 19)
		for i := range conns {
			conns[i] = &notedConn{onClose: func() { closed = append(closed, i) }}
			connections.Track(conns[i], http.StateNew)
		}
		arrive := func() []int {
			assert.True(t, connections.awaitRoom())
			synctest.Wait()
			return closed
		}
		for _, i := range []int{4, 7, 2} {
			connections.Track(conns[i], http.StateIdle)
		}
		assert.Empty(t, arrive(), "they may be between two steps of a sign-in")
		time.Sleep(minIdleToClose)
		connections.Track(conns[4], http.StateActive)
		assert.Equal(t, []int{7}, arrive())
		assert.False(t, connections.Full(), "no answer has to close its connection")

		connections.Track(conns[7], http.StateClosed)
		assert.Equal(t, []int{7}, arrive(), "at 90% there is room")
	})
}

type notedConn struct {
	net.Conn
	onClose func()
}

func (c *notedConn) Close() error {
	c.onClose()
	return nil
}
