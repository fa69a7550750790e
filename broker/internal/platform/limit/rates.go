// Package limit bounds what callers can ask of one replica.
package limit

import (
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const maxBuckets = 50_000

// Rates is a token bucket for each key, in bounded memory. A nil *Rates allows everything.
type Rates struct {
	perSecond rate.Limit
	burst     int

	mu      sync.Mutex
	buckets map[string]*rate.Limiter
	// overflow is the one bucket that all further keys share once there are maxBuckets.
	overflow *rate.Limiter
	sweptAt  time.Time
}

// NewRates returns buckets that refill at perSecond, or nil if that is zero.
func NewRates(perSecond float64, burst int) *Rates {
	if perSecond == 0 {
		return nil
	}
	limit := rate.Limit(perSecond)
	return &Rates{perSecond: limit, burst: burst, buckets: map[string]*rate.Limiter{}, overflow: rate.NewLimiter(limit, burst)}
}

// Allow takes a token from key's bucket, and reports whether there was one.
func (r *Rates) Allow(key string) bool {
	if r == nil {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	return r.bucket(key, now).AllowN(now, 1)
}

func (r *Rates) bucket(key string, now time.Time) *rate.Limiter {
	if bucket, ok := r.buckets[key]; ok {
		return bucket
	}
	// Most keys, such as a session's id, are used only briefly, so waiting for maxBuckets would keep many idle buckets.
	if now.Sub(r.sweptAt) > time.Second {
		r.sweptAt = now
		for key, bucket := range r.buckets {
			// A full bucket can be dropped, since a new one starts full too.
			if bucket.TokensAt(now) >= float64(r.burst) {
				delete(r.buckets, key)
			}
		}
	}
	if len(r.buckets) >= maxBuckets {
		return r.overflow
	}
	r.buckets[key] = rate.NewLimiter(r.perSecond, r.burst)
	return r.buckets[key]
}
