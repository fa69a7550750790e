// Package paging cuts a long list into pages, which a cursor connects.
package paging

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"iter"

	"github.com/bluetread/partnerauth/broker/internal/operator/input"
	"github.com/bluetread/partnerauth/storage"
)

// The sizes of a page.
const (
	DefaultSize = 50
	MaxSize     = 1000
)

// Request asks for one page of a list. The zero value is the first page.
type Request struct {
	Cursor string `json:"cursor,omitempty"`
	Limit  int    `json:"limit,omitempty"`
}

// Page is part of a list. NextCursor is empty on the last page.
type Page[Item any] struct {
	Items      []Item `json:"items"`
	NextCursor string `json:"nextCursor,omitempty"`
}

// ErrBadCursor is the fault of a cursor that cannot be read.
var ErrBadCursor = errors.New("must be the nextCursor of an earlier page")

// Size checks the size that a caller asked of a page.
func Size(f *input.Faults, limit int) int {
	if limit < 0 || limit > MaxSize {
		f.Add("limit", fmt.Errorf("must be from 1 to %d", MaxSize))
	}
	return cmp.Or(limit, DefaultSize)
}

// Fetch fetches one record more than was asked for, to learn whether another page follows.
func Fetch[Record any](request Request, key func(Record) string, fetch func(storage.Page) ([]Record, error)) (Page[Record], error) {
	var bad input.Faults
	after, err := base64.RawURLEncoding.DecodeString(request.Cursor)
	if err != nil {
		bad.Add("cursor", ErrBadCursor)
	}
	limit := Size(&bad, request.Limit)
	if err := bad.Err(); err != nil {
		return Page[Record]{}, err
	}
	records, err := fetch(storage.Page{After: string(after), Limit: limit + 1})
	if err != nil || len(records) <= limit {
		return Page[Record]{Items: records}, err
	}
	return Page[Record]{Items: records[:limit], NextCursor: base64.RawURLEncoding.EncodeToString([]byte(key(records[limit-1])))}, nil
}

// Map turns a page of stored records into what an operator sees.
func Map[Record, View any](page Page[Record], view func(Record) View) Page[View] {
	return Page[View]{Items: MapItems(page.Items, view), NextCursor: page.NextCursor}
}

// MapItems is Map for records without a cursor. Its result is never nil, so that JSON shows an empty list.
func MapItems[Record, View any](records []Record, view func(Record) View) []View {
	views := make([]View, len(records))
	for i, record := range records {
		views[i] = view(record)
	}
	return views
}

// All yields every item of a list, fetching a page at a time. It stops after yielding an error.
func All[Item any](list func(Request) (Page[Item], error)) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		for request := (Request{Limit: MaxSize}); ; {
			page, err := list(request)
			if err != nil {
				var none Item
				yield(none, err)
				return
			}
			for _, item := range page.Items {
				if !yield(item, nil) {
					return
				}
			}
			if page.NextCursor == "" {
				return
			}
			request.Cursor = page.NextCursor
		}
	}
}

// CursorField is where a list goes on. A loop over the pages starts with an empty one.
var CursorField = input.Field{Name: "cursor", Label: "Cursor", Doc: "The nextCursor of the page before. The last page has none.", Empty: input.EmptyExpected}

// LimitField is the size of a page.
var LimitField = input.Field{Name: "limit", Label: "Limit", Doc: "From 1 to 1000.", Default: "50"}

// Fields implements input.Described.
func (Request) Fields() []input.FieldGroup { return input.OneGroup(CursorField, LimitField) }
