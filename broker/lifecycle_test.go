package broker_test

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/broker"
)

// logoutListener is a frontend's back-channel logout endpoint.
type logoutListener struct {
	url      string
	down     atomic.Bool
	refused  atomic.Int32
	received chan string
}

func newLogoutListener(t *testing.T) *logoutListener {
	l := &logoutListener{received: make(chan string, 1000)}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if l.down.Load() {
			l.refused.Add(1)
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		l.received <- r.PostFormValue("logout_token")
	}))
	t.Cleanup(server.Close)
	l.url = server.URL
	return l
}

func (l *logoutListener) expect(s *site, ended tokens) {
	t := s.t
	t.Helper()
	var compact string
	select {
	case compact = <-l.received:
	case <-time.After(30 * time.Second):
		require.Fail(t, "no logout token arrived")
	}
	keySet := oidc.NewRemoteKeySet(t.Context(), s.url+"/.well-known/jwks.json")
	_, err := oidc.NewVerifier(s.config.Issuer, keySet, &oidc.Config{ClientID: s.clientID, SupportedSigningAlgs: []string{"ES256"}}).Verify(t.Context(), compact)
	require.NoError(t, err)
	claims := jwtPart(t, compact, 1)
	assert.Equal(t, "logout+jwt", jwtPart(t, compact, 0)["typ"])
	assert.Subset(t, claims, object{
		"sub": ended.sub(), "sid": ended.claims["sid"], "events": object{"http://schemas.openid.net/event/backchannel-logout": object{}},
	})
	assert.NotEmpty(t, claims["jti"])
	assert.NotContains(t, claims, "nonce")
}

func identity(userID string, more object) object {
	more["userId"], more["provider"] = userID, "karmak"
	return more
}

// endings are the ways to end user "1"'s access, each with the way to let them in again.
var endings = map[string]func(s *site, sub string) (undo func()){
	"a partner's logout": func(s *site, _ string) func() {
		s.call(logoutPath, identity("1", object{})).is(http.StatusNoContent)
		return func() {}
	},
	"a partner's disable": func(s *site, _ string) func() {
		s.call(updatePath, identity("1", object{"active": false})).is(http.StatusOK)
		return func() { s.call(updatePath, identity("1", object{"active": true})).is(http.StatusOK) }
	},
	"an operator's disable": func(s *site, sub string) func() {
		s.setActive(sub, false)
		return func() { s.setActive(sub, true) }
	},
	"a suspension": func(s *site, _ string) func() {
		s.setSuspended(true)
		return func() { s.setSuspended(false) }
	},
	"revoking the key with its sessions": func(s *site, _ string) func() {
		s.revokeKey(s.keyID, true)
		return func() { s.key, s.keyID = s.newKey(keyOptions{}) }
	},
}

func TestEndingAccess(t *testing.T) {
	eachGateway(t, nil, func(t *testing.T, g *gateway) {
		replica := g.replica(t, nil)
		for name, end := range endings {
			t.Run(name+" holds at once on every replica, and for good", func(t *testing.T) {
				listener := newLogoutListener(t)
				s := g.site(t, siteOptions{backchannel: listener.url})
				there := s.on(replica)
				session, pending := there.signIn("1"), there.link("1")
				there.assertLive(session)

				undo := end(s, session.sub())
				there.assertOver(session)
				there.assertWithdrawn(pending)
				listener.expect(s, session)

				undo()
				there.assertOver(session)
				there.assertWithdrawn(pending)
				s.on(replica).assertLive(s.on(replica).signIn("1"))
			})
			if name == "a partner's logout" {
				continue // it shuts no door: a sign-in that follows it is welcome
			}
			t.Run(name+" misses no sign-in that races it", func(t *testing.T) {
				s := g.site(t, siteOptions{})
				there, sub := s.on(replica), s.signIn("1").sub()
				var undo func()
				var begun atomic.Int32
				together(9, func(i int) bool {
					if i == 0 {
						assert.Eventually(t, func() bool { return begun.Load() > 8 }, 30*time.Second, time.Millisecond)
						undo = end(s, sub)
						return true
					}
					for range 500 {
						issued := there.call(loginPath, person("1"))
						if issued.status != http.StatusOK {
							break
						}
						there.redeem(issued.text("token"))
						begun.Add(1)
					}
					return true
				})
				assert.Empty(t, g.query(t, `SELECT id FROM sessions WHERE ended_at = 0 AND tenant = '`+s.tenant+`'`))
				undo()
			})
		}
	})
}

func TestBackchannelLogoutOutlivesItsReplica(t *testing.T) {
	eachGateway(t, nil, func(t *testing.T, g *gateway) {
		listener := newLogoutListener(t)
		listener.down.Store(true)
		s := g.site(t, siteOptions{backchannel: listener.url})
		session := s.signIn("1")
		s.oauth("revoke", "token", session.refresh).is(http.StatusOK)
		require.Eventually(t, func() bool {
			return listener.refused.Load() > 0 && len(g.query(t, `SELECT session_id FROM logout_notices WHERE next_attempt_at < created_at + 5000`)) == 1
		}, 30*time.Second, 10*time.Millisecond)
		g.stop()

		listener.down.Store(false)
		listener.expect(s.on(g.replica(t, nil)), session)
		assert.Eventually(t, func() bool { return len(g.query(t, `SELECT session_id FROM logout_notices`)) == 0 }, 30*time.Second, 10*time.Millisecond)
	})
}

func TestUserUpdate(t *testing.T) {
	cases(t, nil, map[string]func(*testing.T, *gateway){
		"replaces roles, downward too, from the next refresh": func(t *testing.T, g *gateway) {
			s := g.site(t, siteOptions{})
			session := s.signIn("1", 16)
			got := s.call(updatePath, identity("1", object{"userData": object{"contactTypeIds": []int{11, 77}, "lastName": "Sample", "email": nil}}))
			assert.Equal(t, object{
				"id": session.sub(), "userId": "1", "provider": "karmak", "email": "pat@dealer.example",
				"firstName": "Pat", "lastName": "Sample", "roles": []any{"Technician"}, "active": true,
			}, got.is(http.StatusOK).json())
			assert.Contains(t, got.header.Get("Partnerauth-Warning"), "77")
			assert.Equal(t, []any{"Technician"}, s.introspect(session.access)["roles"])
			assert.Subset(t, tokensOf(s.refresh(session.refresh)).claims, object{"roles": []any{"Technician"}, "name": "Pat Sample"})
			assert.Equal(t, []any{"Technician"}, s.signIn("1", 16).claims["roles"])

			for _, step := range []struct {
				contactTypes []int
				role         string
			}{{nil, "Technician"}, {[]int{}, "User"}} {
				got := s.call(updatePath, identity("1", object{"userData": object{"contactTypeIds": step.contactTypes}}))
				assert.Equal(t, []any{step.role}, got.is(http.StatusOK).json()["roles"])
			}
		},
		"needs the manage scope, a known user and good fields": func(t *testing.T, g *gateway) {
			s := g.site(t, siteOptions{})
			s.link("1")
			loginOnly, _ := s.newKey(keyOptions{scopes: []string{"login"}})
			s.callWith(loginOnly, updatePath, identity("1", object{"active": false})).isProblem(http.StatusForbidden, "missing_scope")
			s.call(updatePath, identity("2", object{"active": true})).isProblem(http.StatusNotFound, "user_not_found")
			s.call(updatePath, identity("1", object{"active": "no"})).isProblem(http.StatusBadRequest, "invalid_request")
			s.call(updatePath, identity("1", object{"userData": object{"firstName": " "}})).isProblem(http.StatusBadRequest, "invalid_request")
			s.callWith(loginOnly, logoutPath, identity("2", object{})).is(http.StatusNoContent)
			assert.False(t, s.knows("2"))
		},
		"cannot undo an operator's disable, even by disabling first": func(t *testing.T, g *gateway) {
			s := g.site(t, siteOptions{})
			s.setActive(s.signIn("1").sub(), false)
			s.call(updatePath, identity("1", object{"active": false})).is(http.StatusOK)
			s.call(updatePath, identity("1", object{"active": true, "userData": object{"firstName": "Sam"}})).isProblem(http.StatusForbidden, "disabled_by_operator")
			s.call(logoutPath, identity("1", object{})).is(http.StatusNoContent)
			assert.Subset(t, s.call(updatePath, identity("1", object{})).is(http.StatusOK).json(), object{"active": false, "firstName": "Pat"})
		},
		"revoking a key kills its links, and by itself no session": func(t *testing.T, g *gateway) {
			s := g.site(t, siteOptions{})
			other, _ := s.newKey(keyOptions{})
			session, pending, others := s.signIn("1"), s.link("1"), linkOf(s.callWith(other, loginPath, person("1")))
			s.revokeKey(s.keyID, false)
			s.assertWithdrawn(pending)
			s.assertLive(session)
			s.call(logoutPath, identity("1", object{})).isProblem(http.StatusUnauthorized, "key_revoked")
			kept := tokensOf(s.redeem(others.code))
			s.revokeKey(s.keyID, true)
			s.assertOver(session)
			s.assertLive(kept)
		},
		"a key's use is recorded": func(t *testing.T, g *gateway) {
			s := g.site(t, siteOptions{})
			s.link("1")
			assert.Eventually(t, func() bool {
				return len(g.query(t, `SELECT id FROM api_keys WHERE last_used_at > 0 AND tenant = '`+s.tenant+`'`)) == 1
			}, 30*time.Second, 50*time.Millisecond)
		},
	})
}

func TestJanitor(t *testing.T) {
	eachGateway(t, func(c *broker.Config) {
		c.JanitorInterval, c.Retention, c.AuditRetention = time.Second, time.Second, time.Second
	}, func(t *testing.T, g *gateway) {
		s, brief := g.site(t, siteOptions{}), g.site(t, siteOptions{linkTTL: time.Second})
		kept, ended, pending, expired := s.signIn("1"), s.signIn("1"), s.link("1"), brief.link("1")
		s.refresh(ended.refresh).is(http.StatusOK)
		s.oauth("revoke", "token", ended.refresh).is(http.StatusOK)
		require.Eventually(t, func() bool {
			return len(g.query(t, `SELECT id FROM sessions UNION ALL SELECT id FROM refresh_tokens UNION ALL SELECT id FROM audit_events
				UNION ALL SELECT id FROM codes WHERE tenant = '`+brief.tenant+`'`)) == 2
		}, 30*time.Second, 100*time.Millisecond)
		s.assertLive(kept)
		s.assertOver(ended)
		s.redeem(pending.code).is(http.StatusOK)
		s.get(expired.url).is(http.StatusNotFound)
	})
}
