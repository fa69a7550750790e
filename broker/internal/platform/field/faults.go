package field

import (
	"errors"
	"slices"
	"strings"

	"github.com/bluetread/partnerauth/broker/internal/platform/refusal"
)

// Rule returns text as it is stored, or an error that completes a sentence beginning with the field's name.
type Rule = func(text string) (string, error)

// ErrRequired is the fault of a field that must be given, and is missing or empty.
var ErrRequired = errors.New("is required")

// Faults collects the bad fields of one input, so that the sender learns of them all at once.
// It keeps only the first fault of each field.
type Faults []refusal.Field

// Add notes what is wrong with a field. It does nothing if fault is nil.
func (f *Faults) Add(name string, fault error) {
	if fault != nil && !f.Has(name) {
		*f = append(*f, refusal.Field{Field: name, Message: fault.Error()})
	}
}

// Has reports whether a field has a fault.
func (f *Faults) Has(name string) bool {
	return slices.ContainsFunc(*f, func(known refusal.Field) bool { return known.Field == name })
}

// Err returns one refusal that lists every fault, or nil if there is none.
func (f *Faults) Err() error { return refusal.Invalid(*f...) }

// Need adds ErrRequired unless the field is present.
func (f *Faults) Need(name string, present bool) {
	if !present {
		f.Add(name, ErrRequired)
	}
}

// Required is Optional for a field that must not be empty.
func (f *Faults) Required(name, text string, check Rule) string {
	f.Need(name, strings.TrimSpace(text) != "")
	return f.Optional(name, text, check)
}

// Optional trims a field's text and checks it, and returns it as it is stored. Empty text is not checked.
func (f *Faults) Optional(name, text string, check Rule) string {
	text = strings.TrimSpace(text)
	if text == "" {
		return ""
	}
	checked, err := check(text)
	f.Add(name, err)
	return checked
}
