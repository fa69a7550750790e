package ops

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/bluetread/partnerauth/broker/internal/identity/directory"
	"github.com/bluetread/partnerauth/broker/internal/platform/field"
	"github.com/bluetread/partnerauth/broker/internal/platform/opaque"
	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
	"github.com/bluetread/partnerauth/broker/internal/platform/web"
	"github.com/bluetread/partnerauth/storage"
)

// faults collects every bad field of an input. It adds to field.Faults the ways in which an operation changes a record.
type faults struct{ field.Faults }

func invalid(name string, fault error) error {
	return refusal.Invalid(refusal.Field{Field: name, Message: fault.Error()})
}

// set changes a stored field if the input gives it. Empty text clears the field.
func (f *faults) set(stored *string, name string, given *string, check field.Rule) {
	if given != nil {
		*stored = f.Optional(name, *given, check)
	}
}

// setList replaces a stored list if the input gives it.
func (f *faults) setList(stored *storage.List, name string, given []string, check field.Rule) {
	if given == nil {
		return
	}
	*stored = storage.List{}
	for _, text := range given {
		text = strings.TrimSpace(text)
		if text == "" {
			continue
		}
		if checked, err := check(text); err != nil {
			f.Add(name, fmt.Errorf("%w (got %q)", err, opaque.Redact(text)))
		} else if !slices.Contains(*stored, checked) {
			*stored = append(*stored, checked)
		}
	}
}

// Matches returns a check that accepts the text that matches a pattern, and gives fault for any other.
func Matches(pattern, fault string) field.Rule {
	compiled := regexp.MustCompile(pattern)
	return func(text string) (string, error) {
		if !compiled.MatchString(text) {
			return "", errors.New(fault)
		}
		return text, nil
	}
}

var (
	slugRule     = Matches(`^[a-z0-9][a-z0-9_-]{0,62}$`, "must be up to 63 lower-case letters, digits, - and _, such as north-trucks")
	clientIDRule = Matches(`^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$`, "must be up to 128 letters, digits, ., - and _, such as bscheduler-web")
	scopeRule    = OneOf(storage.ScopeLogin, storage.ScopeManage)
)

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

var twoURLs = regexp.MustCompile(`^[^?]*[,; ]https?://`)

func urlRule(text string) (string, error) {
	if len(text) > field.MaxReturnTo {
		return "", fmt.Errorf("must be at most %d characters long", field.MaxReturnTo)
	}
	if twoURLs.MatchString(text) {
		return "", errors.New("must be one address; give each of several by itself")
	}
	_, err := web.ParseSecureURL(text)
	return text, err
}

func originRule(text string) (string, error) {
	u, err := web.ParseSecureURL(text)
	if err != nil {
		return "", err
	}
	if strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		return "", errors.New("must be an origin with no path, such as https://dms.example")
	}
	return directory.Origin(text), nil
}

// ParseAddressRange reads a CIDR range, or one address as the range of itself.
func ParseAddressRange(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if address, addressErr := netip.ParseAddr(text); addressErr == nil && address.Zone() == "" {
		prefix, err = netip.PrefixFrom(address, address.BitLen()), nil
	}
	if err != nil {
		return prefix, errors.New("must be an IP address or a CIDR range, such as 203.0.113.0/24")
	}
	// A caller's IPv4 address is compared in its plain form, so ::ffff:203.0.113.7 must be stored as 203.0.113.7.
	const mappedBits = 96
	if prefix.Addr().Is4In6() && prefix.Bits() >= mappedBits {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-mappedBits)
	}
	return prefix.Masked(), nil
}

func addressRangeRule(text string) (string, error) {
	prefix, err := ParseAddressRange(text)
	return prefix.String(), err
}

// providerName normalizes a provider's name for a lookup. It does not validate: a bad name simply matches nothing.
func providerName(text string) string { return strings.ToLower(strings.TrimSpace(text)) }
