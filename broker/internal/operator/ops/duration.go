package ops

import (
	"cmp"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/bluetread/partnerauth/storage"
)

const (
	day     = 24 * time.Hour
	maxDays = 36500
)

var (
	leadingDays    = regexp.MustCompile(`^(\d+(?:\.\d+)?)d(.*)$`)
	errBadDuration = errors.New("must be a duration such as 30s, 10m, 12h or 90d")
)

// ParseDuration reads what time.ParseDuration does, and days too, as in "90d" or "1d12h".
// It refuses what is negative or over a hundred years.
func ParseDuration(text string) (time.Duration, error) {
	text = strings.TrimSpace(text)
	var days float64
	if parts := leadingDays.FindStringSubmatch(text); parts != nil {
		days, _ = strconv.ParseFloat(parts[1], 64)
		text = cmp.Or(parts[2], "0")
	}
	rest, err := time.ParseDuration(text)
	if err != nil || rest < 0 || days+rest.Hours()/24 > maxDays {
		return 0, errBadDuration
	}
	return time.Duration(days*float64(day)) + rest, nil
}

// FormatDuration writes a duration in the shortest form that ParseDuration reads, such as 90d or 10m.
func FormatDuration(d time.Duration) string {
	if d > 0 && d%day == 0 {
		return strconv.FormatInt(int64(d/day), 10) + "d"
	}
	text := d.String()
	for _, zeroUnit := range []string{"m0s", "h0m"} {
		if strings.HasSuffix(text, zeroUnit) {
			text = text[:len(text)-2]
		}
	}
	return text
}

// duration parses a field. It returns fallback if the field is empty.
func (f *faults) duration(name, text string, fallback time.Duration) time.Duration {
	if strings.TrimSpace(text) == "" {
		return fallback
	}
	d, err := ParseDuration(text)
	f.Add(name, err)
	return d
}

// expiry reads how long something lasts from now. Empty text and "never" mean for ever.
func (f *faults) expiry(name, text string) storage.Millis {
	text = strings.TrimSpace(text)
	if text == "" || text == "never" {
		return 0
	}
	life := f.duration(name, text, 0)
	if life == 0 {
		f.Add(name, errors.New(`must be more than zero, or "never"`))
	}
	return storage.Now().Add(life)
}

// InMinutes says a short duration in words, for a warning that the m in it does not stand for months.
func InMinutes(d time.Duration) string {
	switch minutes := int(d / time.Minute); {
	case d%time.Minute != 0 || d >= time.Hour:
		return FormatDuration(d)
	case minutes == 1:
		return "one minute (m stands for minutes; a month is 30d)"
	default:
		return strconv.Itoa(minutes) + " minutes (m stands for minutes; a month is 30d)"
	}
}

// warnOfMinutes warns of a credential that lasts only minutes: whoever writes "6m" there probably means months.
func (a Actor) warnOfMinutes(what string, given *string) {
	if given == nil {
		return
	}
	if d, err := ParseDuration(*given); err == nil && d > 0 && d < time.Hour && strings.HasSuffix(*given, "m") {
		a.warn("The %s is in %s.", what, InMinutes(d))
	}
}

// The states of a key or token.
const (
	StatusActive  = "active"
	StatusExpired = "expired"
	StatusRevoked = "revoked"
)

func credentialStatus(revokedAt, expiresAt storage.Millis) string {
	switch {
	case revokedAt != 0:
		return StatusRevoked
	case expiresAt != 0 && expiresAt <= storage.Now():
		return StatusExpired
	}
	return StatusActive
}
