package flow

import (
	"bytes"
	"errors"
	"html"
	"net/http"
	"net/url"
	"strconv"
)

// codeFromLink makes the partner's call, and opens its link as a browser with no cookies would.
func (w *worker) codeFromLink(key string) (redirectURI, code string, err error) {
	body := `{"userId":"` + w.user + `","provider":` + strconv.Quote(w.Provider) + `,"userData":{"email":"` + w.user +
		`@dealer.example","firstName":"Pat","lastName":"Example","contactTypeIds":[16,11]}}`
	a, err := w.public.do(request{"partner call", http.MethodPost, w.public.base.EscapedPath() + "/api/v1/partner-auth-login",
		jsonBody + "Authorization: Bearer " + key + "\r\n", body, http.StatusOK})
	if err != nil {
		return "", "", err
	}
	link, err := w.local("partner call", field(a.body, "redirectUrl"))
	if err != nil {
		return "", "", err
	}

	if a, err = w.public.do(request{"link page", http.MethodGet, link, "", "", http.StatusOK}); err != nil {
		return "", "", err
	}
	_, input, found := bytes.Cut(a.body, []byte(`name="page"`))
	if !found {
		return "", "", errors.New("link page: no form")
	}
	form := "page=" + url.QueryEscape(html.UnescapeString(string(after(input, `value="`))))

	if a, err = w.public.do(request{"link opening", http.MethodPost, link, formBody + a.cookies(), form, http.StatusSeeOther}); err != nil {
		return "", "", err
	}
	if redirectURI, code = a.redirect("code"); code == "" {
		return "", "", errors.New("link opening: no code in the redirect; use a client without --initiate-login-uri")
	}
	return redirectURI, code, nil
}
