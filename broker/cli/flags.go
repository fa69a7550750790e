package cli

import (
	"errors"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bluetread/partnerauth/broker/internal/operator/input"
	"github.com/bluetread/partnerauth/broker/internal/platform/charset"
)

// The functions here each return the setter of one kind of flag.

func setText(target **string) func(string) error {
	return func(text string) error {
		*target = &text
		return nil
	}
}

// appendTo adds each value to a list. An empty value leaves a list that is not nil, which an update takes for "clear it".
func appendTo(target *[]string, splitAtCommas bool) func(string) error {
	return func(text string) error {
		if splitAtCommas {
			*target = append(*target, strings.Split(text, ",")...)
		} else {
			*target = append(*target, text)
		}
		return nil
	}
}

// setFromFile reads the text from a file. An empty path gives empty text, which an update takes for "clear it".
func setFromFile(target **string) func(string) error {
	return func(path string) (err error) {
		var text string
		if path != "" {
			text, err = readTextFile(path)
		}
		*target = &text
		return err
	}
}

// databaseURLFlags adds --NAME and --NAME-file for a second database. Both refuse an empty URL, so that an unset shell
// variable or an empty file cannot pass for leaving the flag out.
func databaseURLFlags(cmd *cobra.Command, target *string, name, database string) {
	set := func(text string) error {
		if *target = strings.TrimSpace(text); *target == "" {
			return input.ErrEmpty
		}
		return nil
	}
	cmd.Flags().Func(name, "`URL` of "+database, set)
	cmd.Flags().Func(name+"-file", "`file` that holds that URL", func(path string) error {
		text, err := readTextFile(path)
		if err != nil {
			return err
		}
		return set(text)
	})
	cmd.MarkFlagsMutuallyExclusive(name, name+"-file")
}

func readTextFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	return readText(path, file)
}

// readText also takes the UTF-16 that Windows PowerShell's > writes.
func readText(name string, from io.Reader) (string, error) {
	content, err := io.ReadAll(charset.NewReader(from))
	if err != nil {
		return "", err
	}
	text := strings.TrimSpace(string(content))
	if text == "" {
		return "", errors.New(name + " is empty")
	}
	return text, nil
}

// setTime takes a moment, a date in UTC, or a duration that long ago.
func setTime(target *time.Time) func(string) error {
	return func(text string) error {
		if ago, err := input.ParseDuration(text); err == nil {
			*target = time.Now().Add(-ago)
			return nil
		}
		for _, layout := range []string{time.RFC3339, time.DateTime, time.DateOnly} {
			if parsed, err := time.Parse(layout, text); err == nil {
				*target = parsed
				return nil
			}
		}
		return errors.New("must be a duration such as 2h or 7d, a date such as 2026-03-01, or a time such as 2026-03-01T08:00:00Z")
	}
}
