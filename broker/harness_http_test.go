package broker_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type object = map[string]any

// answer is a response, read whole.
type answer struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

func (a answer) is(status int) answer {
	a.t.Helper()
	require.Equal(a.t, status, a.status, a.body)
	return a
}

func (a answer) json() object {
	a.t.Helper()
	var decoded object
	require.NoError(a.t, json.Unmarshal([]byte(a.body), &decoded), a.body)
	return decoded
}

func (a answer) text(name string) string {
	a.t.Helper()
	value, _ := a.json()[name].(string)
	return value
}

func (a answer) isProblem(status int, code string) answer {
	a.t.Helper()
	problem := a.is(status).json()
	assert.Equal(a.t, "application/problem+json", a.header.Get("Content-Type"))
	assert.Equal(a.t, code, problem["code"])
	assert.EqualValues(a.t, status, problem["status"])
	assert.NotEmpty(a.t, problem["title"])
	assert.NotEmpty(a.t, problem["detail"])
	assert.Equal(a.t, a.header.Get("X-Request-Id"), problem["requestId"])
	return a
}

func (a answer) isOAuthError(status int, name string) answer {
	a.t.Helper()
	assert.Equal(a.t, name, a.is(status).text("error"), a.body)
	return a
}

func (a answer) isPage(status int, words string) answer {
	a.t.Helper()
	assert.Contains(a.t, a.is(status).header.Get("Content-Type"), "text/html")
	assert.Contains(a.t, a.body, words)
	return a
}

// redirect returns where a 303 leads, and its query.
func (a answer) redirect() (string, url.Values) {
	a.t.Helper()
	address, query, _ := strings.Cut(a.is(http.StatusSeeOther).header.Get("Location"), "?")
	params, err := url.ParseQuery(query)
	require.NoError(a.t, err)
	return address, params
}

var (
	formAction = regexp.MustCompile(`<form method="post" action="([^"]*)"`)
	formField  = regexp.MustCompile(`<input type="hidden" name="([^"]*)" value="([^"]*)">`)
)

type form struct {
	action string
	fields url.Values
}

func (a answer) form() form {
	a.t.Helper()
	actions := formAction.FindAllStringSubmatch(a.body, -1)
	require.Len(a.t, actions, 1, a.body)
	found := form{action: html.UnescapeString(actions[0][1]), fields: url.Values{}}
	for _, field := range formField.FindAllStringSubmatch(a.body, -1) {
		found.fields.Set(field[1], html.UnescapeString(field[2]))
	}
	return found
}

// agent is a server, or with a jar a browser. It follows no redirect.
type agent struct {
	t      *testing.T
	client *http.Client
}

var transport = &http.Transport{MaxIdleConnsPerHost: 64}

func newAgent(t *testing.T) agent {
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return agent{t: t, client: &http.Client{Transport: transport, CheckRedirect: stay}}
}

func newBrowser(t *testing.T) agent {
	browser := newAgent(t)
	browser.client.Jar, _ = cookiejar.New(nil)
	return browser
}

// do takes headers as names and values in turn.
func (a agent) do(method, address string, body []byte, headers ...string) answer {
	a.t.Helper()
	request, err := http.NewRequestWithContext(a.t.Context(), method, address, bytes.NewReader(body))
	require.NoError(a.t, err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := a.client.Do(request)
	require.NoError(a.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(a.t, err)
	return answer{t: a.t, status: response.StatusCode, header: response.Header, body: string(text)}
}

func (a agent) get(address string, headers ...string) answer {
	a.t.Helper()
	return a.do(http.MethodGet, address, nil, headers...)
}

func (a agent) post(address string, fields url.Values, headers ...string) answer {
	a.t.Helper()
	return a.do(http.MethodPost, address, []byte(fields.Encode()), append(headers, "Content-Type", "application/x-www-form-urlencoded")...)
}

func (a agent) submit(f form, headers ...string) answer {
	a.t.Helper()
	return a.post(f.action, f.fields, headers...)
}

// click loads a link and submits its form.
func (a agent) click(link string) answer {
	a.t.Helper()
	return a.submit(a.get(link).is(http.StatusOK).form())
}

// values builds parameters from names and values in turn. A later name replaces an earlier one, and
// an empty value leaves it out.
func values(pairs ...string) url.Values {
	params := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if params.Set(pairs[i], pairs[i+1]); pairs[i+1] == "" {
			params.Del(pairs[i])
		}
	}
	return params
}

func basic(id, secret string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(id+":"+secret))
}

func jwtPart(t *testing.T, compact string, index int) object {
	t.Helper()
	parts := strings.Split(compact, ".")
	require.Len(t, parts, 3, compact)
	raw, err := base64.RawURLEncoding.DecodeString(parts[index])
	require.NoError(t, err)
	var decoded object
	require.NoError(t, json.Unmarshal(raw, &decoded))
	return decoded
}

// together runs n calls at once.
func together[T any](n int, call func(i int) T) []T {
	results := make([]T, n)
	start := make(chan struct{})
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() {
			<-start
			results[i] = call(i)
		})
	}
	close(start)
	calls.Wait()
	return results
}
