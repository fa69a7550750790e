package cli

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"
)

const progressInterval = 100 * time.Millisecond

// progress keeps one line up to date on a terminal, and writes nothing anywhere else.
type progress struct {
	terminal io.Writer
	shownAt  time.Time
	width    int
}

func newProgress(out io.Writer) *progress {
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		return &progress{terminal: out}
	}
	return &progress{}
}

func (p *progress) show(format string, args ...any) {
	if p.terminal == nil || time.Since(p.shownAt) < progressInterval {
		return
	}
	text := fmt.Sprintf(format, args...)
	p.shownAt, p.width = time.Now(), max(p.width, len(text))
	fmt.Fprintf(p.terminal, "\r%-*s", p.width, text)
}

func (p *progress) clear() {
	if p.width > 0 {
		fmt.Fprintf(p.terminal, "\r%*s\r", p.width, "")
	}
}
