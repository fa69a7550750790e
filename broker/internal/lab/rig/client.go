package rig

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"
)

// A Client plays partner, browser and frontend toward one address. It never retries or follows a redirect.
type Client struct {
	URL       string
	Transport *http.Transport
}

// NewClient returns a client of the gateway whose routes are under baseURL.
func NewClient(baseURL string) *Client {
	// Go's pool can hold a connection that has never been used, which the gateway closes after 5 seconds. The pool
	// must drop it first, or a request that is sent at just that moment is lost.
	return &Client{URL: baseURL, Transport: &http.Transport{MaxIdleConnsPerHost: 256, IdleConnTimeout: 3 * time.Second}}
}

// Close ends the client's idle connections.
func (c *Client) Close() { c.Transport.CloseIdleConnections() }

// An Answer with status 0 never arrived, for the reason in Err.
type Answer struct {
	Status int
	Header http.Header
	Body   []byte
	Err    error
	Took   time.Duration
}

// Do sends one request.
func (c *Client) Do(ctx context.Context, method, address string, header http.Header, body string) (a Answer) {
	defer func(start time.Time) { a.Took = time.Since(start) }(time.Now())
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(body))
	if err != nil {
		return Answer{Err: err}
	}
	if header != nil {
		request.Header = header
	}
	response, err := c.Transport.RoundTrip(request)
	if err != nil {
		return Answer{Err: err}
	}
	content, err := io.ReadAll(response.Body)
	if err := errors.Join(err, response.Body.Close()); err != nil {
		return Answer{Err: err}
	}
	return Answer{Status: response.StatusCode, Header: response.Header, Body: content}
}

// Expect fails unless the answer has this status.
func (a Answer) Expect(status int) error {
	if a.Err == nil && a.Status != status {
		return fmt.Errorf("status %d, not %d: %.300s", a.Status, status, a.Body)
	}
	return a.Err
}

// Field returns a string member of a JSON body, or "".
func (a Answer) Field(name string) string { return member(a.Body, name) }

// Claim returns a string claim of a JWT, unverified, or "".
func Claim(jwt, name string) string {
	_, rest, _ := strings.Cut(jwt, ".")
	return member(firstSegment(rest), name)
}

// KeyID returns the id of the key that a JWT says signed it, or "".
func KeyID(jwt string) string { return member(firstSegment(jwt), "kid") }

func firstSegment(segments string) []byte {
	encoded, _, _ := strings.Cut(segments, ".")
	decoded, _ := base64.RawURLEncoding.DecodeString(encoded)
	return decoded
}

func member(object []byte, name string) string {
	var members map[string]any
	_ = json.Unmarshal(object, &members) // anything else has no members
	value, _ := members[name].(string)
	return value
}

var pageField = regexp.MustCompile(`name="page"[^>]*value="([^"]*)"`)

// Page returns the hidden field of a link's form, or "".
func (a Answer) Page() string {
	if match := pageField.FindSubmatch(a.Body); match != nil {
		return html.UnescapeString(string(match[1]))
	}
	return ""
}

// Partner calls /api/v1/route about a user; more is further members of the body, each with its leading comma.
func (c *Client) Partner(ctx context.Context, route, key, user, more string) Answer {
	header := http.Header{"Authorization": {"Bearer " + key}, "Content-Type": {"application/json"}}
	return c.Do(ctx, http.MethodPost, c.URL+"/api/v1/"+route, header, fmt.Sprintf(`{"userId":%q,"provider":%q%s}`, user, Provider, more))
}

// Issue makes the partner's call for a link.
func (c *Client) Issue(ctx context.Context, key, user string) Answer {
	return c.Partner(ctx, "partner-auth-login", key, user,
		`,"userData":{"email":"pat@dealer.example","firstName":"Pat","lastName":"Example","contactTypeIds":[11]}`)
}

// View fetches a link's page.
func (c *Client) View(ctx context.Context, code string) Answer {
	return c.Do(ctx, http.MethodGet, c.URL+"/link/"+code, nil, "")
}

// Open submits a link's page.
func (c *Client) Open(ctx context.Context, code, page string) Answer {
	return c.PostForm(ctx, "/link/"+code, url.Values{"page": {page}})
}

// Redeem exchanges a code for tokens.
func (c *Client) Redeem(ctx context.Context, code string) Answer {
	return c.RedeemWithKey(ctx, code, "")
}

// RedeemWithKey is Redeem with a retry key. An empty key is as good as none.
func (c *Client) RedeemWithKey(ctx context.Context, code, retryKey string) Answer {
	return c.PostForm(ctx, "/oauth2/token", url.Values{
		"grant_type": {"authorization_code"}, "code": {code}, "redirect_uri": {RedirectURI}, "client_id": {ClientID}, "retry_key": {retryKey},
	})
}

// Refresh exchanges a refresh token for new tokens.
func (c *Client) Refresh(ctx context.Context, token string) Answer {
	return c.RefreshWithKey(ctx, token, "")
}

// RefreshWithKey is Refresh with a retry key. An empty key is as good as none.
func (c *Client) RefreshWithKey(ctx context.Context, token, retryKey string) Answer {
	return c.PostForm(ctx, "/oauth2/token", url.Values{
		"grant_type": {"refresh_token"}, "refresh_token": {token}, "client_id": {ClientID}, "retry_key": {retryKey},
	})
}

// Revoke ends a token's session.
func (c *Client) Revoke(ctx context.Context, token string) Answer {
	return c.PostForm(ctx, "/oauth2/revoke", url.Values{"token": {token}, "client_id": {ClientID}})
}

// UserInfo asks who an access token belongs to.
func (c *Client) UserInfo(ctx context.Context, accessToken string) Answer {
	return c.Do(ctx, http.MethodGet, c.URL+"/oauth2/userinfo", http.Header{"Authorization": {"Bearer " + accessToken}}, "")
}

// PostForm posts a form to a route.
func (c *Client) PostForm(ctx context.Context, route string, form url.Values) Answer {
	return c.Do(ctx, http.MethodPost, c.URL+route, http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}, form.Encode())
}

// SignIn does a whole sign-in, and returns the token endpoint's answer.
func (c *Client) SignIn(ctx context.Context, key, user string) (Answer, error) {
	issued := c.Issue(ctx, key, user)
	if err := issued.Expect(http.StatusOK); err != nil {
		return issued, fmt.Errorf("partner call: %w", err)
	}
	return c.Follow(ctx, issued.Field("token"))
}

// Follow does the rest of a sign-in whose link has been issued.
func (c *Client) Follow(ctx context.Context, code string) (Answer, error) {
	a := c.View(ctx, code)
	if err := a.Expect(http.StatusOK); err != nil {
		return a, fmt.Errorf("link page: %w", err)
	}
	a = c.Open(ctx, code, a.Page())
	if a.Status != http.StatusSeeOther {
		return a, fmt.Errorf("link opening: %w", a.Expect(http.StatusSeeOther))
	}
	a = c.Redeem(ctx, code)
	if a.Status != http.StatusOK {
		return a, fmt.Errorf("code exchange: %w", a.Expect(http.StatusOK))
	}
	return a, nil
}
