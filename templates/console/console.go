// Package console embeds the operator's console: its pages, style sheets and script.
package console

import "embed"

// Files holds the frames and shared parts at the top, pages/ with one template a page, and assets/.
//
//go:embed *.html pages assets
var Files embed.FS
