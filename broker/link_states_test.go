package broker_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
)

// linkModel is the contract's account of one link.
type linkModel struct {
	opener                     int // a browser's index, or -1
	redeemed, revoked, session bool
}

func (m *linkModel) visit(browser int, post bool) (status int, home bool) {
	switch {
	case m.redeemed && m.session && m.opener == browser:
		return http.StatusSeeOther, true
	case m.redeemed || m.revoked || (m.opener >= 0 && m.opener != browser):
		return http.StatusGone, false
	case !post:
		return http.StatusOK, false
	}
	m.opener = browser
	return http.StatusSeeOther, false
}

func (m *linkModel) redeem() int {
	if m.redeemed || m.revoked {
		m.session = false
		return http.StatusBadRequest
	}
	m.redeemed, m.session = true, true
	return http.StatusOK
}

func (m *linkModel) logout() { m.revoked, m.session = !m.redeemed, false }

// Random sequences of steps, from a fixed seed, must get the answers that the model predicts.
func TestLinkStates(t *testing.T) {
	eachGateway(t, nil, func(t *testing.T, g *gateway) {
		s := g.site(t, siteOptions{})
		random := rand.New(rand.NewPCG(1, 2))
		for round := range 40 {
			user := fmt.Sprint(round)
			pending, model := s.link(user), linkModel{opener: -1}
			browsers := []agent{newBrowser(t), newBrowser(t)}
			pages := []form{browsers[0].get(pending.url).form(), browsers[1].get(pending.url).form()}
			var steps []string
			for range 8 {
				browser := random.IntN(2)
				step := []string{"get", "get", "post", "post", "post", "redeem", "redeem", "logout"}[random.IntN(8)]
				steps = append(steps, fmt.Sprint(step, browser))
				switch step {
				case "logout":
					model.logout()
					s.call(logoutPath, person(user)).is(http.StatusNoContent)
				case "redeem":
					require.Equal(t, model.redeem(), s.redeem(pending.code).status, steps)
				default:
					status, home := model.visit(browser, step == "post")
					var got answer
					if step == "post" {
						got = browsers[browser].submit(pages[browser])
					} else {
						got = browsers[browser].get(pending.url)
					}
					require.Equal(t, status, got.status, steps)
					require.Equal(t, home, got.header.Get("Location") == frontend, steps)
				}
			}
		}
	})
}
