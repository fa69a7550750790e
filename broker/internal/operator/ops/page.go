package ops

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"iter"

	"github.com/bluetread/partnerauth/storage"
)

// The sizes of a page.
const (
	DefaultPageSize = 50
	MaxPageSize     = 1000
)

// PageRequest asks for one page of a list. The zero value is the first page.
type PageRequest struct {
	Cursor string `json:"cursor,omitempty"`
	Limit  int    `json:"limit,omitempty"`
}

// Page is part of a list. NextCursor is empty on the last page.
type Page[Item any] struct {
	Items      []Item `json:"items"`
	NextCursor string `json:"nextCursor,omitempty"`
}

var errBadCursor = errors.New("must be the nextCursor of an earlier page")

func (f *faults) pageSize(limit int) int {
	if limit < 0 || limit > MaxPageSize {
		f.Add("limit", fmt.Errorf("must be from 1 to %d", MaxPageSize))
	}
	return cmp.Or(limit, DefaultPageSize)
}

// paged fetches one record more than was asked for, to learn whether another page follows.
func paged[Record any](request PageRequest, key func(Record) string, fetch func(storage.Page) ([]Record, error)) (Page[Record], error) {
	var bad faults
	after, err := base64.RawURLEncoding.DecodeString(request.Cursor)
	if err != nil {
		bad.Add("cursor", errBadCursor)
	}
	limit := bad.pageSize(request.Limit)
	if err := bad.Err(); err != nil {
		return Page[Record]{}, err
	}
	records, err := fetch(storage.Page{After: string(after), Limit: limit + 1})
	if err != nil || len(records) <= limit {
		return Page[Record]{Items: records}, err
	}
	return Page[Record]{Items: records[:limit], NextCursor: base64.RawURLEncoding.EncodeToString([]byte(key(records[limit-1])))}, nil
}

// mapPage turns a page of stored records into what an operator sees.
func mapPage[Record, View any](page Page[Record], view func(Record) View) Page[View] {
	views := make([]View, len(page.Items))
	for i, record := range page.Items {
		views[i] = view(record)
	}
	return Page[View]{Items: views, NextCursor: page.NextCursor}
}

// All yields every item of a list, fetching a page at a time. It stops after yielding an error.
func All[Item any](list func(PageRequest) (Page[Item], error)) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		for request := (PageRequest{Limit: MaxPageSize}); ; {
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
