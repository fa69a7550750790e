package load

import (
	"context"
	"slices"
	"sync"
)

// A pool holds the idle workers, and hands out the one that was used last, as an HTTP client does with its
// connections. A run therefore opens only as many connections as it has had operations in flight at once.
type pool struct {
	mu   sync.Mutex
	idle []*worker
	// taken has an element for each worker that is out, so a send blocks while none is idle.
	taken chan struct{}
}

func newPool(workers []*worker) *pool {
	return &pool{idle: slices.Clone(workers), taken: make(chan struct{}, len(workers))}
}

// take waits for an idle worker. It returns nil once ctx has ended.
func (p *pool) take(ctx context.Context) *worker {
	select {
	case p.taken <- struct{}{}:
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	w := p.idle[len(p.idle)-1]
	p.idle = p.idle[:len(p.idle)-1]
	return w
}

func (p *pool) put(w *worker) {
	p.mu.Lock()
	p.idle = append(p.idle, w)
	p.mu.Unlock()
	<-p.taken
}
