package display

import (
	"context"
	"strings"

	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/storage"
)

// Person says who the user of a session, link or event is. It is empty for an erased user.
type Person struct {
	UserID string `json:"userId,omitempty"`
	Email  string `json:"email,omitempty"`
	Name   string `json:"name,omitempty"`
}

// PersonOf names a user under their first identity.
func PersonOf(u storage.User) Person {
	return Person{UserID: u.PartnerUserID, Email: u.Email, Name: strings.TrimSpace(u.FirstName + " " + u.LastName)}
}

// WithPeople is paging.Map for records that name a user. It looks all those users up in one query.
func WithPeople[Record, View any](ctx context.Context, store *storage.Store, page paging.Page[Record],
	sub func(Record) string, view func(Record, Person) View,
) (paging.Page[View], error) {
	users, err := store.UsersByID(ctx, paging.MapItems(page.Items, sub))
	return paging.Map(page, func(record Record) View { return view(record, PersonOf(users[sub(record)])) }), err
}
