package ops

import (
	"cmp"
	"context"
	"errors"
	"html"
	"iter"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/bluetread/partnerauth/broker/internal/operator/access"
	"github.com/bluetread/partnerauth/broker/internal/operator/paging"
	"github.com/bluetread/partnerauth/broker/internal/platform/opaque"
	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
	"github.com/bluetread/partnerauth/storage"
)

// Whoever finds a leaked key does not know its id. So wherever an id is asked for, a text with the key in it will do.

// KeysIn returns every key that is in a text, or the one that has the text as its id.
func (s *Service) KeysIn(ctx context.Context, actor access.Actor, text string) ([]Key, error) {
	found, err := s.findKeys(ctx, actor, access.ReadOwn, text)
	return paging.MapItems(found, keyView), err
}

// findKey is findKeys for an operation on one key. It refuses a text with several.
func (s *Service) findKey(ctx context.Context, actor access.Actor, needed access.Permission, text string) (storage.APIKey, error) {
	found, err := s.findKeys(ctx, actor, needed, text)
	if err != nil {
		return storage.APIKey{}, err
	}
	if len(found) > 1 {
		ids := paging.MapItems(found, func(key storage.APIKey) string { return key.ID })
		return storage.APIKey{}, refusal.Conflict.Because("The text holds several keys: %s. Name one of them.", strings.Join(ids, ", "))
	}
	return found[0], nil
}

// findKeys returns at least one key, or an error. It leaves out those that the actor cannot see.
func (s *Service) findKeys(ctx context.Context, actor access.Actor, needed access.Permission, text string) ([]storage.APIKey, error) {
	if err := actor.May(needed); err != nil {
		return nil, err
	}
	found, err := s.keysByIDOrSecret(ctx, actor, strings.TrimSpace(text))
	if err != nil {
		return nil, err
	}
	var visible []storage.APIKey
	for _, key := range found {
		err := actor.MayInTenant(ctx, s.store, needed, &key.Tenant)
		if err != nil && !errors.Is(err, refusal.NotFound) {
			return nil, err
		}
		if err == nil && cmp.Or(actor.Provider, key.Provider) == key.Provider {
			visible = append(visible, key)
		}
	}
	if len(visible) == 0 {
		return nil, refusal.NoSuch("key", safeKeyName(text))
	}
	return visible, nil
}

// These bound how many parts of a text are looked up. A provider's requests come from the internet, and get fewer.
const (
	maxPossibleKeys            = 200_000
	maxPossibleKeysOfProviders = 2000
)

func (s *Service) keysByIDOrSecret(ctx context.Context, actor access.Actor, text string) ([]storage.APIKey, error) {
	if key, err := s.store.FindAPIKey(ctx, text); !errors.Is(err, storage.ErrNotFound) {
		return []storage.APIKey{key}, err
	}
	limit := maxPossibleKeys
	if actor.Provider != "" {
		limit = maxPossibleKeysOfProviders
	}
	hashes, fit := hashesWithin(limit, possibleKeys(text, visibleRun))
	if !fit {
		// A few kilobytes of JSON without spaces have too many parts to try. Few keys hold JSON's own punctuation.
		hashes, fit = hashesWithin(limit, possibleKeys(text, undelimitedRun))
		if !fit {
			return nil, refusal.InvalidRequest.Because("The text is too long to search for keys. Give only the lines that hold them.")
		}
		actor.Warnf("The text is long, so an imported key that itself holds a quote, a bracket, a comma, a semicolon or & was not looked for. " +
			"If there may be one, give the lines with keys by themselves.")
	}
	return s.store.Internal().APIKeysByHash(ctx, hashes)
}

// hashesWithin returns the distinct hashes of some secrets, or false if there are more secrets than the limit.
func hashesWithin(limit int, secrets iter.Seq[string]) (hashes []string, fit bool) {
	for secret := range secrets {
		if len(hashes) == limit {
			return nil, false
		}
		hashes = append(hashes, opaque.Hash(secret))
	}
	slices.Sort(hashes)
	return slices.Compact(hashes), true
}

var (
	visibleRun = regexp.MustCompile(`[!-~]+`)
	// undelimitedRun is a visibleRun without the characters that end a value in JSON, XML, a URL or C#.
	undelimitedRun = regexp.MustCompile(`[\w!#$%*+./:=?@\\^|~-]+`)
	ownKey         = regexp.MustCompile(string(opaque.APIKey) + `[\w-]{43}`)
	// escapeSequence is one character as a URL, or a string in JSON or C#, may write it.
	escapeSequence = regexp.MustCompile(`%[0-9A-Fa-f]{2}|\\u[0-9A-Fa-f]{4}|\\.|""`)
)

// possibleKeys yields every part of a text that may be a key. An imported key has no prefix to look for, and may itself
// hold punctuation. So that is each stretch of a match of runOfKey that neither begins nor ends inside a word, both as
// it stands and with the escapes of XML, a URL, JSON or C# undone.
func possibleKeys(text string, runOfKey *regexp.Regexp) iter.Seq[string] {
	forms := []string{text, html.UnescapeString(text), unescaped(text, "%"), unescaped(text, `\`), unescaped(text, `"`)}
	runs := runOfKey.FindAllString(strings.Join(forms, " "), -1)
	slices.Sort(runs)
	return func(yield func(string) bool) {
		for _, run := range slices.Compact(runs) {
			for _, key := range ownKey.FindAllString(run, -1) {
				if !yield(key) {
					return
				}
			}
			edges := edgesOfWords(run)
			for i, start := range edges {
				for _, end := range edges[i+1:] {
					if end-start > maxExistingSecret {
						break
					}
					if end-start >= minExistingSecret && !yield(run[start:end]) {
						return
					}
				}
			}
		}
	}
}

// edgesOfWords returns the offsets in ASCII text that do not lie between two letters or digits.
func edgesOfWords(text string) (edges []int) {
	isInWord := func(i int) bool {
		return i >= 0 && i < len(text) && (unicode.IsLetter(rune(text[i])) || unicode.IsDigit(rune(text[i])))
	}
	for i := range len(text) + 1 {
		if !isInWord(i-1) || !isInWord(i) {
			edges = append(edges, i)
		}
	}
	return edges
}

// unescaped undoes the escape sequences that begin with one character, and leaves all else as it is.
func unescaped(text, lead string) string {
	return escapeSequence.ReplaceAllStringFunc(text, func(sequence string) string {
		if !strings.HasPrefix(sequence, lead) {
			return sequence
		}
		if decoded, err := url.PathUnescape(sequence); lead == "%" && err == nil {
			return decoded
		}
		if decoded, err := strconv.Unquote(`"` + sequence + `"`); err == nil {
			return decoded
		}
		return sequence[1:]
	})
}

var recordID = regexp.MustCompile(`^[0-9a-hjkmnp-tv-z]{20}$`)

// safeKeyName is how a message may repeat what was given for a key. Anything but an id may be a secret.
func safeKeyName(text string) string {
	switch {
	case strings.Contains(text, string(opaque.APIKey)):
		return string(opaque.APIKey) + "…"
	case len(text) < minExistingSecret || recordID.MatchString(text):
		return text
	}
	return "…"
}
