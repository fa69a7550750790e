package broker_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/bluetread/partnerauth/broker"
)

func countStatuses(answers []answer) map[int]int {
	counts := map[int]int{}
	for _, a := range answers {
		counts[a.status]++
	}
	return counts
}

func TestLimits(t *testing.T) {
	cases(t, func(c *broker.Config) {
		c.RateLimit, c.TrustedProxies = 1, []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	}, map[string]func(*testing.T, *gateway){
		"a key over its rate gets 429, and no other key does": func(t *testing.T, g *gateway) {
			s := g.site(t, siteOptions{})
			answers := together(40, func(int) answer { return s.call(loginPath, person("1")) })
			counts := countStatuses(answers)
			assert.GreaterOrEqual(t, counts[http.StatusOK], 5, "the burst is five seconds' worth")
			assert.Positive(t, counts[http.StatusTooManyRequests])
			for _, a := range answers {
				if a.status != http.StatusOK {
					assert.NotEmpty(t, a.isProblem(http.StatusTooManyRequests, "rate_limited").header.Get("Retry-After"))
				}
			}
			other, _ := s.newKey(keyOptions{})
			s.callWith(other, loginPath, person("1")).is(http.StatusOK)
		},
		"bad keys neither lock out a good one nor fill the audit log": func(t *testing.T, g *gateway) {
			s := g.site(t, siteOptions{})
			var answers []answer
			for round := range 25 {
				answers = append(answers, together(20, func(i int) answer { return s.callWith(fmt.Sprint("pak_", round, i), loginPath, nil) })...)
			}
			counts := countStatuses(answers)
			assert.Positive(t, counts[http.StatusTooManyRequests])
			assert.Equal(t, len(answers), counts[http.StatusTooManyRequests]+counts[http.StatusUnauthorized])
			assert.Less(t, len(g.query(t, `SELECT id FROM audit_events WHERE tenant = '' AND event = 'login.refused'`)), 50)

			fresh, _ := s.newKey(keyOptions{})
			s.callWith(fresh, loginPath, person("1")).is(http.StatusOK)
			assert.Len(t, s.events(s.call(loginPath, nil).is(http.StatusBadRequest)), 1, "a tenant's own refusals are still audited")
		},
		"a trusted proxy's X-Forwarded-For is read from the right": func(t *testing.T, g *gateway) {
			s := g.site(t, siteOptions{})
			key, _ := s.newKey(keyOptions{allowIPs: []string{"192.0.2.0/24"}})
			for forwarded, status := range map[string]int{
				"192.0.2.7": 204, "198.51.100.1, 192.0.2.7:4711, 127.0.0.2": 204, "192.0.2.7, 198.51.100.1": 403, "192.0.2.7, unknown": 403,
			} {
				s.do(http.MethodPost, g.url+logoutPath, []byte(`{"userId":"1","provider":"karmak"}`),
					"Authorization", key, "X-Forwarded-For", forwarded).is(status)
			}
		},
	})
}
