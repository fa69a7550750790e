// Package templates embeds the public pages and the browser helper.
package templates

import "embed"

// Public holds pages/, with the pages that people see, and partnerauth.js, the browser helper.
//
//go:embed pages partnerauth.js
var Public embed.FS
