package field

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
)

// Presence says whether a field may be left out. A null field is one that was left out.
type Presence bool

// The two kinds of Presence.
const (
	Required Presence = true
	Optional Presence = false
)

// Object reads fields from a JSON object, and collects every fault for Err.
type Object struct {
	members []member
	path    string
	// sameName compares the names of members.
	sameName func(a, b string) bool
	faults   *[]refusal.Field
}

// ParseBody reads a request body, whose names may be in any letter case.
func ParseBody(text []byte) (*Object, error) { return parse(text, strings.EqualFold) }

// ParseClaims reads a token's payload, whose names are exact.
func ParseClaims(text []byte) (*Object, error) {
	return parse(text, func(a, b string) bool { return a == b })
}

func parse(text []byte, sameName func(a, b string) bool) (*Object, error) {
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, errors.New("is empty; send a JSON object")
	}
	if !json.Valid(text) {
		return nil, syntaxFault(text)
	}
	text = bytes.TrimSpace(text)
	if text[0] != '{' {
		return nil, errors.New("must be a JSON object, not a list, string or other value")
	}
	return &Object{members: members(text), sameName: sameName, faults: new([]refusal.Field)}, nil
}

func syntaxFault(text []byte) error {
	if fault, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(any))); ok {
		return fmt.Errorf("is not valid JSON: %s, at byte %d", fault.Error(), fault.Offset)
	}
	return errors.New("is not valid JSON")
}

// Err lists all faults so far, those of nested objects too.
func (o *Object) Err() error { return refusal.Invalid(*o.faults...) }

func (o *Object) fail(name string, fault error) {
	*o.faults = append(*o.faults, refusal.Field{Field: o.path + name, Message: fault.Error()})
}

// Has reports whether a field is given.
func (o *Object) Has(name string) bool {
	return slices.ContainsFunc(o.members, func(m member) bool { return o.sameName(m.name, name) && m.value[0] != 'n' })
}

// value returns a field's JSON. It returns nil for a field that is absent, null, or given twice.
func (o *Object) value(name string, presence Presence) []byte {
	var value []byte
	for _, m := range o.members {
		if !o.sameName(m.name, name) {
			continue
		}
		if value != nil && !sameJSON(value, m.value) {
			o.fail(name, errors.New("is given twice, with different values"))
			return nil
		}
		value = m.value
	}
	if value != nil && value[0] != 'n' {
		return value
	}
	if presence == Required {
		o.fail(name, ErrRequired)
	}
	return nil
}

func sameJSON(a, b []byte) bool {
	decode := func(text []byte) (value any) {
		decoder := json.NewDecoder(bytes.NewReader(text))
		decoder.UseNumber()
		_ = decoder.Decode(&value)
		return value
	}
	return reflect.DeepEqual(decode(a), decode(b))
}

// Object returns a nested object, or nil.
func (o *Object) Object(name string, presence Presence) *Object {
	value := o.value(name, presence)
	if value == nil {
		return nil
	}
	if value[0] != '{' {
		o.fail(name, errors.New("must be a JSON object"))
		return nil
	}
	return &Object{members: members(value), path: o.path + name + ".", sameName: o.sameName, faults: o.faults}
}

// String returns a string field as rule accepts it, or "".
func (o *Object) String(name string, presence Presence, rule func(string) (string, error)) string {
	return o.checked(name, o.value(name, presence), rule)
}

// UserID returns a required id, given as a string or as an integer.
func (o *Object) UserID(name string) string {
	value := o.value(name, Required)
	if value != nil && value[0] != '"' {
		if len(bytes.TrimLeft(value, "-0123456789")) > 0 {
			o.fail(name, errors.New("must be a string or an integer"))
			return ""
		}
		value = slices.Concat([]byte(`"`), value, []byte(`"`))
	}
	return o.checked(name, value, UserID)
}

func (o *Object) checked(name string, value []byte, rule func(string) (string, error)) string {
	if value == nil {
		return ""
	}
	if value[0] != '"' {
		o.fail(name, errors.New("must be a string"))
		return ""
	}
	text := unquote(value)
	if hasLoneSurrogate(value, text) {
		o.fail(name, errors.New("holds half of a UTF-16 surrogate pair"))
		return ""
	}
	text, err := rule(text)
	if err != nil {
		o.fail(name, err)
	}
	return text
}

// hasLoneSurrogate reports whether a JSON string held half of a UTF-16 surrogate pair. Decoding turns that
// into U+FFFD, so it shows as a U+FFFD in the decoded text that the quoted form did not have.
func hasLoneSurrogate(quoted []byte, text string) bool {
	replacement := string(utf8.RuneError)
	decoded := strings.Count(text, replacement)
	return decoded > 0 && decoded > bytes.Count(quoted, []byte(replacement))+bytes.Count(bytes.ToLower(quoted), []byte(`\ufffd`))
}

// Bool returns an optional true or false, or nil.
func (o *Object) Bool(name string) *bool {
	value := o.value(name, Optional)
	if value == nil {
		return nil
	}
	if value[0] != 't' && value[0] != 'f' {
		o.fail(name, errors.New("must be true or false"))
		return nil
	}
	return new(value[0] == 't')
}

// ContactTypes returns an optional list of ids, which is nil only if none is given. They may be
// strings. A single id counts as a list of one, because that is how PowerShell sends such a list.
func (o *Object) ContactTypes(name string) []int64 {
	value := o.value(name, Optional)
	if value == nil {
		return nil
	}
	entries := []member{{value: value}}
	if value[0] == '[' {
		entries = members(value)
	}
	if len(entries) > MaxContactTypes {
		o.fail(name, fmt.Errorf("must have at most %d entries", MaxContactTypes))
		return nil
	}
	ids := make([]int64, len(entries))
	for i, entry := range entries {
		text := string(entry.value)
		if text[0] == '"' {
			text = unquote(entry.value)
		}
		id, err := ContactTypeID(text)
		if err != nil {
			o.fail(name, err)
			return nil
		}
		ids[i] = id
	}
	return ids
}
