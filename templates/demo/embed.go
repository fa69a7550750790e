// Package demo holds the pages of the demo's stand-in sites. It is not part of the supported API.
package demo

import (
	"embed"
	"html/template"
)

//go:embed *.html
var pages embed.FS

// Pages holds each page under its file's name.
var Pages = template.Must(template.ParseFS(pages, "*.html"))

// Assets holds the folder assets.
//
//go:embed assets
var Assets embed.FS
