package input

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/bluetread/partnerauth/broker/internal/platform/field"
)

// Matches returns a check that accepts the text that matches a pattern, and gives fault for any other.
func Matches(pattern, fault string) field.Rule {
	// A counted class such as \pL{0,63} takes megabytes once it is compiled, and most processes never need it.
	compiled := sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
	return func(text string) (string, error) {
		if !compiled().MatchString(text) {
			return "", errors.New(fault)
		}
		return text, nil
	}
}

// OneOf returns a check that accepts the choices in any letter case.
func OneOf(choices ...string) field.Rule {
	return func(text string) (string, error) {
		if i := slices.IndexFunc(choices, func(choice string) bool { return strings.EqualFold(choice, text) }); i >= 0 {
			return choices[i], nil
		}
		last := len(choices) - 1
		return "", fmt.Errorf("must be %s or %s", strings.Join(choices[:last], ", "), choices[last])
	}
}

// ProviderName normalizes a provider's name for a lookup. It does not validate: a bad name simply matches nothing.
func ProviderName(text string) string { return strings.ToLower(strings.TrimSpace(text)) }

// TenantSlug returns a slug that somebody typed or pasted as it is stored: in lower case, with no padding.
func TenantSlug(text string) string {
	return strings.ToLower(strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }))
}
