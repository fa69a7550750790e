package main

import (
	"cmp"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/bluetread/partnerauth/broker/internal/lab/rig"
)

// The other ways in, beside the direct path: a link from the partner's API whose code the frontend redeems itself.
const (
	stockES256 = "stock ES256"
	stockRS256 = "stock RS256"
	exchange   = "token exchange"
	launch     = "launch"
	federation = "federation"
	// bareRSA is no server. It is the rate at which this machine makes two RSA signatures, as an RS256 sign-in needs.
	bareRSA = "two RSA signatures"
)

// An entrance is one of those ways in. id names its client and its tenant, and driverName is what the driver calls it.
type entrance struct {
	name, id, driverName string
	clientFlags          []string
}

func stockFrontend(name, id, algorithm string) entrance {
	return entrance{name, id, "api", []string{"--initiate-login-uri", "https://bscheduler.example/login", "--token-alg", algorithm}}
}

var entrances = []entrance{
	stockFrontend(stockES256, "stock-es256", "ES256"),
	stockFrontend(stockRS256, "stock-rs256", "RS256"),
	{exchange, "exchange", "exchange", nil},
	{launch, "launch", "launch", nil},
	{federation, "federation", "federation", nil},
}

// openEntrance gives a running gateway a client and a tenant for one way in, and returns it warmed up.
func (b *bench) openEntrance(ctx context.Context, g *gateway, way entrance) (*server, error) {
	s := &server{name: way.name, pid: g.pid, driver: []string{
		b.driver, "--url", g.replica.URL, "--client", way.id, "--tenant", way.id, "--redirect-uri", rig.RedirectURI, "--entrance", way.driverName,
	}}
	err := cmp.Or(
		g.Run(nil, append([]string{"client", "create", way.id, "--redirect-uri", rig.RedirectURI}, way.clientFlags...)...),
		g.Run(nil, "tenant", "create", way.id, "--client", way.id, "--launch-url", "https://partner.example/launch"))
	if err != nil {
		return nil, err
	}
	if way.name == exchange || way.name == federation {
		err = b.addPartner(g, s, way.id)
	} else {
		err = addKey(g, s, way.id)
	}
	if err != nil {
		return nil, err
	}
	return s, s.warmUp(ctx)
}

// addKey lets a server's driver vouch for a tenant's people with an API key.
func addKey(g *gateway, s *server, tenant string) error {
	var key rig.Key
	if err := g.Run(&key, "key", "create", "--tenant", tenant, "--provider", rig.Provider); err != nil {
		return err
	}
	keysFile := filepath.Join(g.Dir, tenant+"-keys")
	s.driver = append(s.driver, "--keys-file", keysFile)
	return os.WriteFile(keysFile, []byte(key.Key), 0o600)
}

// addPartner lets a server's driver vouch for a tenant's people as a partner with an OpenID provider.
func (b *bench) addPartner(g *gateway, s *server, tenant string) error {
	id, keyFile := tenant+"-partner", filepath.Join(g.Dir, tenant+"-key.json")
	provider, err := startProvider(keyFile)
	if err != nil {
		return err
	}
	b.later(func() error { provider.Close(); return nil })
	var partner struct{ ClientSecret string }
	err = g.Run(&partner, "partner", "create", id, "--tenant", tenant, "--provider", rig.Provider, "--issuer", provider.URL,
		"--upstream-client-id", "gateway", "--upstream-client-secret", "unchecked")
	s.env = []string{"PARTNERAUTH_BENCH_PARTNER_SECRET=" + partner.ClientSecret}
	s.driver = append(s.driver, "--partner", id, "--partner-issuer", provider.URL, "--partner-key", keyFile)
	return err
}

// startProvider starts a partner's OpenID provider that answers at once, and writes its private key for the driver.
// The driver signs the ID token, and sends it as the code. So the token endpoint only hands the code back.
func startProvider(keyFile string) (*httptest.Server, error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	key := jose.JSONWebKey{Key: private, KeyID: "partner", Algorithm: "ES256"}
	encoded, err := json.Marshal(key)
	if err := cmp.Or(err, os.WriteFile(keyFile, encoded, 0o600)); err != nil {
		return nil, err
	}
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var answer any
		switch issuer := "http://" + r.Host; r.URL.Path {
		case "/token":
			answer = map[string]string{"id_token": r.PostFormValue("code"), "access_token": "unused", "token_type": "Bearer"}
		case "/keys":
			answer = jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}}
		default:
			answer = map[string]string{"issuer": issuer, "authorization_endpoint": issuer + "/authorize", "token_endpoint": issuer + "/token", "jwks_uri": issuer + "/keys"}
		}
		writeJSON(w, answer)
	})), nil
}

// bareRSASystem signs on every core, and does nothing else.
func bareRSASystem() (system, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	measure := func(_ context.Context, cores int, duration time.Duration) (measurement, error) {
		var signatures atomic.Int64
		var signers sync.WaitGroup
		began := time.Now()
		for range cores {
			signers.Go(func() {
				for time.Since(began) < duration {
					if _, err := rsa.SignPKCS1v15(nil, key, crypto.SHA256, make([]byte, crypto.SHA256.Size())); err == nil {
						signatures.Add(1)
					}
				}
			})
		}
		signers.Wait()
		return measurement{System: bareRSA, Concurrency: cores, PerSecond: float64(signatures.Load()) / 2 / time.Since(began).Seconds()}, nil
	}
	return system{bareRSA, []int{runtime.NumCPU()}, measure}, err
}
