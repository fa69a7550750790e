package files

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/bluetread/partnerauth/broker/internal/operator/sheet"
	"github.com/bluetread/partnerauth/broker/internal/platform/field"
)

func asWritten(text string) (string, error) { return text, nil }

// fileRow reads the cells of one row, and collects their faults.
type fileRow struct {
	sheet.Row
	faults field.Faults
}

// text returns a cell, unless a spreadsheet or a wrong encoding has damaged it.
func (r *fileRow) text(column string) (string, error) {
	cell, err := r.Cell(column)
	if err != nil {
		return "", err
	}
	return undamaged(cell)
}

func (r *fileRow) required(column string, check field.Rule) string {
	cell, err := r.text(column)
	r.faults.Add(column, err)
	r.faults.Need(column, cell != "")
	return r.faults.Optional(column, cell, check)
}

// optional returns "" for an empty cell, and also for the NULL of a database's export.
func (r *fileRow) optional(column string, check field.Rule) string {
	cell, err := r.text(column)
	if !errors.Is(err, sheet.ErrNull) {
		r.faults.Add(column, err)
	}
	return r.faults.Optional(column, cell, check)
}

// verbatim is optional for a cell in which any character may be meant, such as a key.
func (r *fileRow) verbatim(column string, check field.Rule) string {
	cell, err := r.Verbatim(column)
	if !errors.Is(err, sheet.ErrNull) {
		r.faults.Add(column, err)
	}
	return r.faults.Optional(column, cell, check)
}

// list reads an optional cell that holds several entries. isOneEntry is as in splitList.
func (r *fileRow) list(column string, isOneEntry func(string) bool) []string {
	return splitList(r.optional(column, asWritten), isOneEntry)
}

// splitList reads "16, 11", "16;11", "16 11", PostgreSQL's {16,11} and JSON. A space separates entries too,
// except within JSON's quotes, and in text that isOneEntry recognizes, such as the role "Service Advisor".
// isOneEntry may be nil.
func splitList(cell string, isOneEntry func(string) bool) []string {
	var fromJSON, entries []string
	if strings.HasPrefix(cell, `["`) && json.Unmarshal([]byte(cell), &fromJSON) == nil {
		return fromJSON
	}
	for piece := range strings.FieldsFuncSeq(cell, func(c rune) bool { return strings.ContainsRune(",;|[]{}\"\n\v", c) }) {
		piece = strings.TrimSpace(piece)
		if piece != "" && isOneEntry != nil && isOneEntry(piece) {
			entries = append(entries, piece)
		} else {
			entries = append(entries, strings.Fields(piece)...)
		}
	}
	return entries
}

// listCell writes entries for splitList to read: separated by spaces where that is enough, and otherwise as JSON.
func listCell(entries []string) string {
	if plain := strings.Join(entries, " "); slices.Equal(splitList(plain, nil), entries) {
		return plain
	}
	text, _ := json.Marshal(entries) // strings always encode
	return string(text)
}
