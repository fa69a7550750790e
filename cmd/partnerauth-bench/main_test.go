package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/bluetread/partnerauth/cmd/partnerauth-bench/internal/load"
)

// imitation is a gateway under a path, with one defect. Its codes are user ids.
// The driver meets the real gateway in the tests of the release archive and of the benchmark.
func imitation(t *testing.T, defect string) string {
	t.Helper()
	mux := http.NewServeMux()
	server := httptest.NewServer(http.StripPrefix("/auth", mux))
	t.Cleanup(server.Close)
	issuer := server.URL + "/auth"
	unless := func(name, right, wrong string) string {
		if defect == name {
			return wrong
		}
		return right
	}
	keys := map[string]*ecdsa.PrivateKey{}
	for _, name := range []string{"published", "other"} {
		var err error
		keys[name], err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		require.NoError(t, err)
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: keys[unless("signature", "published", "other")]}, nil)
	require.NoError(t, err)
	answer := func(pattern string, body func(*http.Request) any) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) { assert.NoError(t, json.NewEncoder(w).Encode(body(r))) })
	}

	answer("/.well-known/openid-configuration", func(*http.Request) any { return map[string]string{"issuer": issuer, "jwks_uri": issuer + "/jwks"} })
	answer("/jwks", func(*http.Request) any {
		return jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: keys["published"].Public()}}}
	})
	answer("POST /api/v1/partner-auth-login", func(r *http.Request) any {
		var call struct{ UserID string }
		assert.NoError(t, json.NewDecoder(r.Body).Decode(&call))
		return map[string]string{"redirectUrl": unless("link", issuer, "https://elsewhere.example") + "/link/" + call.UserID}
	})
	mux.HandleFunc("GET /link/{code}", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, unless("form", `<input type="hidden" name="page" value="a&#43;b">`, "<p>Sorry"))
	})
	mux.HandleFunc("POST /link/{code}", func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("page") != "a+b" || defect == "status" {
			http.Error(w, `{"code":"unavailable"}`, http.StatusServiceUnavailable)
			return
		}
		http.Redirect(w, r, "https://app.example/?code="+r.PathValue("code"), http.StatusSeeOther)
	})
	answer("POST /oauth2/token", func(r *http.Request) any {
		user := r.FormValue("code") + r.FormValue("refresh_token")
		token, err := jwt.Signed(signer).Claims(map[string]any{
			"iss": issuer, "aud": "app", "exp": time.Now().Add(time.Hour).Unix(), "partner_user_id": unless("user", user, "another"),
		}).Serialize()
		assert.NoError(t, err)
		return map[string]string{"access_token": token, "id_token": token, "refresh_token": unless("refresh", user, "")}
	})
	answer("POST /oauth2/introspect", func(*http.Request) any { return map[string]bool{"active": defect != "inactive"} })
	return issuer
}

func drive(t *testing.T, args ...string) (result load.Result, err error) {
	t.Helper()
	var out bytes.Buffer
	cmd := newCommand()
	cmd.SetArgs(append([]string{"--client=app", "--users-exist", "--json", "-q", "-c1", "-d200ms"}, args...))
	cmd.SetOut(&out)
	err = cmd.ExecuteContext(t.Context())
	if out.Len() > 0 {
		require.NoError(t, json.Unmarshal(out.Bytes(), &result))
	}
	return result, err
}

func TestOnlyRightAnswersCount(t *testing.T) {
	t.Setenv(keyVariable, "pak_test")
	t.Setenv(secretVariable, "pas_test")
	for _, c := range []struct{ scenario, defect, failure string }{
		{"signin", "", ""},
		{"introspect", "", ""},
		{"signin", "link", "partner call: the answer has no address under --url"},
		{"signin", "form", "link page: no form"},
		{"signin", "status", "link opening: status 503 unavailable"},
		{"signin", "user", "code exchange: no access token for this user"},
		{"signin", "refresh", "code exchange: no refresh token"},
		{"signin", "signature", "code exchange: failed to verify signature"},
		{"refresh", "", "refresh: the token did not rotate"},
		{"introspect", "inactive", "introspection: a live token is not active"},
	} {
		t.Run(c.scenario+" "+c.defect, func(t *testing.T) {
			t.Parallel()
			result, err := drive(t, c.scenario, "--url", imitation(t, c.defect))
			if c.failure == "" {
				require.NoError(t, err)
				require.Positive(t, result.Served)
				return
			}
			require.ErrorContains(t, err, "operations failed")
			require.Contains(t, fmt.Sprint(result.Failures), c.failure)
			if c.defect != "signature" { // signatures are sampled
				require.Zero(t, result.Served)
			}
		})
	}
}

func TestBadInputIsNamed(t *testing.T) {
	t.Setenv(keyVariable, "")
	_, err := drive(t)
	require.ErrorContains(t, err, keyVariable)

	t.Setenv(keyVariable, "pak_test")
	t.Setenv(secretVariable, "")
	issuer := imitation(t, "")
	for want, args := range map[string][]string{
		"--url must be":       {"--url=staging.example"},
		"discovery at --url":  {"--url", issuer + "/wrong"},
		"--users":             {"--url", issuer, "--users=0"},
		"confidential client": {"--url", issuer, "introspect"},
		"invalid argument":    {"--url", issuer, "logout"},
	} {
		_, err := drive(t, args...)
		require.ErrorContains(t, err, want)
	}
}
