package broker_test

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	loginPath  = "/api/v1/partner-auth-login"
	logoutPath = "/api/v1/partner-auth-logout"
	updatePath = "/api/v1/partner-user-update"

	frontend    = "https://app.example"
	redirectURI = frontend + "/callback"
	initiateURI = frontend + "/start"
	signedOut   = frontend + "/signed-out"
	partnerURL  = "https://dms.example/home"
)

// site is a tenant with a client of its own and a key, and the calls that its partner and frontend make.
type site struct {
	*gateway
	agent
	tenant, clientID, clientSecret string
	key, keyID                     string
}

// on returns the same site as another replica serves it.
func (s *site) on(replica *gateway) *site {
	moved := *s
	moved.gateway = replica
	return &moved
}

func person(userID string, contactTypes ...int) object {
	return object{"userId": userID, "provider": "karmak", "userData": object{
		"email": "pat@dealer.example", "firstName": "Pat", "lastName": "Example", "contactTypeIds": contactTypes,
	}}
}

func (s *site) callWith(key, path string, body object) answer {
	s.t.Helper()
	encoded, err := json.Marshal(body)
	require.NoError(s.t, err)
	return s.do(http.MethodPost, s.url+path, encoded, "Authorization", "Bearer "+key, "Content-Type", "application/json")
}

func (s *site) call(path string, body object) answer {
	s.t.Helper()
	return s.callWith(s.key, path, body)
}

type link struct{ code, url string }

func linkOf(a answer) link {
	a.t.Helper()
	return link{code: a.is(http.StatusOK).text("token"), url: a.text("redirectUrl")}
}

func (s *site) link(userID string, contactTypes ...int) link {
	s.t.Helper()
	return linkOf(s.call(loginPath, person(userID, contactTypes...)))
}

// oauth posts to an endpoint as the site's frontend.
func (s *site) oauth(endpoint string, pairs ...string) answer {
	s.t.Helper()
	return s.post(s.url+"/oauth2/"+endpoint, values(append([]string{"client_id", s.clientID, "client_secret", s.clientSecret}, pairs...)...))
}

func (s *site) redeem(code string, pairs ...string) answer {
	s.t.Helper()
	return s.oauth("token", append([]string{"grant_type", "authorization_code", "code", code, "redirect_uri", redirectURI}, pairs...)...)
}

func (s *site) refresh(refreshToken string) answer {
	s.t.Helper()
	return s.oauth("token", "grant_type", "refresh_token", "refresh_token", refreshToken)
}

func (s *site) userinfo(accessToken string) answer {
	s.t.Helper()
	return s.get(s.url+"/oauth2/userinfo", "Authorization", "Bearer "+accessToken)
}

// introspect asks as BScheduler's API would, with a confidential client of its own.
func (s *site) introspect(token string) object {
	s.t.Helper()
	return s.post(s.url+"/oauth2/introspect", values("token", token), "Authorization", s.apiAuthorization).is(http.StatusOK).json()
}

type tokens struct {
	access, id, refresh string
	claims              object
}

func (k tokens) sub() string { return k.claims["sub"].(string) }

func tokensOf(a answer) tokens {
	a.t.Helper()
	access := a.is(http.StatusOK).text("access_token")
	return tokens{access: access, id: a.text("id_token"), refresh: a.text("refresh_token"), claims: jwtPart(a.t, access, 1)}
}

func (s *site) signIn(userID string, contactTypes ...int) tokens {
	s.t.Helper()
	return tokensOf(s.redeem(s.link(userID, contactTypes...).code))
}

func (s *site) assertLive(session tokens) {
	s.t.Helper()
	s.userinfo(session.access).is(http.StatusOK)
	assert.Equal(s.t, true, s.introspect(session.access)["active"])
	assert.Equal(s.t, true, s.introspect(session.refresh)["active"])
}

func (s *site) assertOver(session tokens) {
	s.t.Helper()
	s.userinfo(session.access).isOAuthError(http.StatusUnauthorized, "invalid_token")
	assert.Equal(s.t, object{"active": false}, s.introspect(session.access))
	assert.Equal(s.t, object{"active": false}, s.introspect(session.refresh))
	s.refresh(session.refresh).isOAuthError(http.StatusBadRequest, "invalid_grant")
}

func (s *site) assertWithdrawn(pending link) {
	s.t.Helper()
	s.get(s.url+"/link/"+pending.code).isPage(http.StatusGone, "no longer works")
	s.post(s.url+"/link/"+pending.code, nil).isPage(http.StatusGone, "no longer works")
	s.redeem(pending.code).isOAuthError(http.StatusBadRequest, "invalid_grant")
}

// cases runs subtests that share one gateway, on each database.
func cases(t *testing.T, configure configurer, tests map[string]func(*testing.T, *gateway)) {
	t.Helper()
	eachGateway(t, configure, func(t *testing.T, g *gateway) {
		for name, test := range tests {
			t.Run(name, func(t *testing.T) { test(t, g) })
		}
	})
}
