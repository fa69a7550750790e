package oauth

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/ory/fosite"

	"github.com/bluetread/partnerauth/broker/internal/identity/audit"
	"github.com/bluetread/partnerauth/broker/internal/platform/field"
)

const (
	tokenTypeIDToken   = "urn:ietf:params:oauth:token-type:id_token"
	tokenTypeJWT       = "urn:ietf:params:oauth:token-type:jwt"
	tokenTypeLoginCode = "urn:partnerauth:token-type:login-code"
)

// exchangeHandler is the token exchange of RFC 8693. A partner sends a JWT that it signed about a person, and gets
// a sign-in link for them.
type exchangeHandler struct{ *Server }

func (h *exchangeHandler) CanSkipClientAuth(context.Context, fosite.AccessRequester) bool {
	return false
}

func (h *exchangeHandler) CanHandleTokenEndpointRequest(_ context.Context, request fosite.AccessRequester) bool {
	return request.GetGrantTypes().ExactOne(grantTokenExchange)
}

func (h *exchangeHandler) HandleTokenEndpointRequest(ctx context.Context, request fosite.AccessRequester) error {
	f, form := flowOf(ctx), request.GetRequestForm()
	f.event.Event = audit.LoginRefused
	if err := h.requirePartner(ctx, f); err != nil {
		return err
	}
	if err := readExchangeParams(f, form); err != nil {
		return f.fail(err)
	}
	subject, err := h.Upstream.VerifySubjectToken(ctx, f.partner, form.Get("subject_token"), h.Issuer)
	if err != nil {
		return f.fail(err)
	}
	if err := h.vouchByExchange(ctx, f, subject, form.Get("tenant")); err != nil {
		return f.fail(err)
	}
	return h.checkTargets(f, form)
}

// readExchangeParams validates the parameters of RFC 8693, section 2.1, and the gateway's own.
func readExchangeParams(f *flow, form url.Values) error {
	var faults field.Faults
	faults.Need("subject_token", form.Get("subject_token") != "")
	if kind := form.Get("subject_token_type"); kind != tokenTypeIDToken && kind != tokenTypeJWT {
		faults.Add("subject_token_type", errors.New("must be "+tokenTypeIDToken+" or "+tokenTypeJWT))
	}
	if kind := form.Get("requested_token_type"); kind != "" && kind != tokenTypeLoginCode {
		faults.Add("requested_token_type", errors.New("can only be "+tokenTypeLoginCode))
	}
	if form.Get("actor_token") != "" || form.Get("actor_token_type") != "" {
		faults.Add("actor_token", errors.New("is not supported"))
	}
	if given := form.Get("return_to"); given != "" {
		returnTo, err := field.ReturnTo(given)
		faults.Add("return_to", err)
		f.vouch.ReturnTo = returnTo
	}
	f.vouch.LaunchID, f.vouch.LaunchIDField = strings.TrimSpace(form.Get("launch_id")), "launch_id"
	return faults.Err()
}

var errInvalidTarget = &fosite.RFC6749Error{
	ErrorField: "invalid_target", DescriptionField: "The code can only be for the tenant's own client.", CodeField: http.StatusBadRequest,
}

// checkTargets refuses an audience or a resource that is neither the gateway nor the tenant's client.
func (h *exchangeHandler) checkTargets(f *flow, form url.Values) error {
	client := f.vouch.Tenant.Client
	for _, target := range slices.Concat(form["audience"], form["resource"]) {
		if !slices.Contains([]string{"", h.Issuer, client.ID, client.Audience, client.HomeURL}, target) {
			return errInvalidTarget
		}
	}
	return nil
}

func (h *exchangeHandler) PopulateTokenEndpointResponse(ctx context.Context, request fosite.AccessRequester, response fosite.AccessResponder) error {
	if !h.CanHandleTokenEndpointRequest(ctx, request) {
		return fosite.ErrUnknownRequest
	}
	f := flowOf(ctx)
	link, err := h.issueLink(ctx, f)
	if err != nil {
		return f.fail(err)
	}
	f.warning = link.Warning
	response.SetAccessToken(link.Code)
	response.SetTokenType("N_A")
	response.SetExpiresIn(link.Life)
	response.SetExtra("issued_token_type", tokenTypeLoginCode)
	response.SetExtra("redirect_url", link.URL)
	return nil
}
