package storage

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// isStorable reports whether PostgreSQL would take text.
func isStorable(text string) bool {
	return utf8.ValidString(text) && !strings.Contains(text, "\x00")
}

// searchForm is how the search_ columns hold text, so that "jose" finds "José" on both databases.
func searchForm(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFD.String(text))
}

// clipped makes any text storable, and at most limit bytes long.
func clipped(text string, limit int) string {
	if len(text) > limit {
		text = text[:limit]
	}
	if isStorable(text) {
		return text
	}
	return strings.ReplaceAll(strings.ToValidUTF8(text, ""), "\x00", "")
}
