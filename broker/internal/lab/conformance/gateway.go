package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/bluetread/partnerauth/broker/internal/lab/rig"
)

// upstreamClient is the gateway's id and secret at every provider here.
const upstreamClient = "gateway"

// A gateway is the real binary behind a TLS proxy, with a provider to federate with.
type gateway struct {
	*rig.Installation
	suite           suite
	front, provider *httptest.Server
	// values fill the ${NAMES} of the settings.
	values map[string]string
}

func startGateway(s suite, backchannel bool) (_ *gateway, err error) {
	dir, err := os.MkdirTemp("", "partnerauth-conformance-")
	if err != nil {
		return nil, err
	}
	g := &gateway{Installation: rig.NewInstallation("", dir, "sqlite:partnerauth.db"), suite: s}
	defer func() {
		if err != nil {
			err = errors.Join(err, g.close())
		}
	}()
	g.Binary, err = rig.Build(dir, "partnerauth")
	if err != nil {
		return nil, err
	}
	g.provider, err = startProvider()
	if err != nil {
		return nil, err
	}
	replica, err := g.NewReplica()
	if err != nil {
		return nil, err
	}
	g.front = httptest.NewTLSServer(namingThePartner(replica.Settings["LISTEN"]))
	g.Set("ISSUER", g.front.URL)
	g.values = map[string]string{"ISSUER": g.front.URL, "PROVIDER": g.provider.URL, "SUITE": string(s)}

	err = cmp.Or(g.addSuiteClient("first", backchannel), g.addSuiteClient("second", backchannel),
		g.Run(nil, "client", "create", rig.ClientID, "--redirect-uri", rig.RedirectURI))
	if err != nil {
		return nil, err
	}
	return g, replica.Start()
}

func (g *gateway) close() error {
	g.Close()
	for _, server := range []*httptest.Server{g.front, g.provider} {
		if server != nil {
			server.Close()
		}
	}
	return os.RemoveAll(g.Dir)
}

// namingThePartner adds partner=ID to authorization requests, as BScheduler does and the suite cannot.
// Each client has a partner that is named after it.
func namingThePartner(address string) http.Handler {
	return &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(&url.URL{Scheme: "http", Host: address})
		if query := r.In.URL.Query(); r.In.URL.Path == "/oauth2/authorize" && !query.Has("partner") {
			// A POST has its client in the body, and the suite posts only as the first.
			r.Out.URL.RawQuery = strings.TrimPrefix(r.In.URL.RawQuery+"&partner="+partnerOf(cmp.Or(query.Get("client_id"), "first")), "&")
		}
	}}
}

func partnerOf(tenant string) string { return tenant + "-partner" }

func (g *gateway) addSuiteClient(id string, backchannel bool) error {
	var client struct{ ClientSecret string }
	base := string(g.suite) + "/test/a/partnerauth/"
	args := []string{
		"client", "create", id, "--confidential", "--token-alg", "RS256",
		"--redirect-uri", base + "callback", "--post-logout-redirect-uri", base + "post_logout_redirect",
	}
	if backchannel {
		args = append(args, "--backchannel-logout-uri", base+"backchannel_logout")
	}
	err := g.Run(&client, args...)
	g.values[strings.ToUpper(id)+"_SECRET"] = client.ClientSecret
	return cmp.Or(err, g.addTenant(id, id, g.provider.URL))
}

func (g *gateway) addTenant(slug, client, issuer string) error {
	return cmp.Or(g.Run(nil, "tenant", "create", slug, "--client", client),
		g.Run(nil, "partner", "create", partnerOf(slug), "--tenant", slug, "--provider", rig.Provider, "--issuer", issuer,
			"--upstream-client-id", upstreamClient, "--upstream-client-secret", upstreamClient))
}

func (g *gateway) fillIn(settings string) []byte {
	return []byte(os.Expand(settings, func(name string) string { return g.values[name] }))
}

// federate plays the browser of somebody new, whose partner's provider is a module of the suite.
func (g *gateway) federate(ctx context.Context, moduleID, moduleName string) error {
	issuer, err := g.suite.issuerOf(ctx, moduleID)
	if err != nil {
		return err
	}
	tenant := strings.ToLower(moduleID)
	if err := g.addTenant(tenant, rig.ClientID, issuer); err != nil {
		return err
	}
	challenge := sha256.Sum256([]byte(moduleID))
	landed, err := g.browse(ctx, g.front.URL+"/oauth2/authorize?"+url.Values{
		"client_id": {rig.ClientID}, "redirect_uri": {rig.RedirectURI}, "response_type": {"code"}, "scope": {"openid"}, "partner": {partnerOf(tenant)},
		"code_challenge": {base64.RawURLEncoding.EncodeToString(challenge[:])}, "code_challenge_method": {"S256"},
	}.Encode())
	if err != nil {
		return err
	}
	if (signsIn[moduleName] && !landed.Has("code")) || (!signsIn[moduleName] && landed.Get("error") != "access_denied") {
		return fmt.Errorf("the frontend was sent %s", landed.Encode())
	}
	return nil
}

// browse follows redirects between the gateway and the suite, and returns what is sent to the frontend.
func (g *gateway) browse(ctx context.Context, address string) (url.Values, error) {
	jar, _ := cookiejar.New(nil) // it has no way to fail
	for range 5 {
		if query, landed := strings.CutPrefix(address, rig.RedirectURI+"?"); landed {
			return url.ParseQuery(query)
		}
		browser := &http.Client{Jar: jar, Timeout: time.Minute, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
		if strings.HasPrefix(address, g.front.URL) {
			browser.Transport = g.front.Client().Transport
		}
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
		if err != nil {
			return nil, err
		}
		response, err := browser.Do(request)
		if err != nil {
			return nil, err
		}
		_ = response.Body.Close()
		address = response.Header.Get("Location")
		if address == "" {
			return nil, fmt.Errorf("%s answered %s", request.URL.Path, response.Status)
		}
	}
	return nil, errors.New("too many redirects")
}
