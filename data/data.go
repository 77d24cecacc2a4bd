// Package data carries the default gas network and the example problem files
// into the binary.
package data

import "embed"

// Files holds gas12.csv and the examples.
//
//go:embed gas12.csv *.toml
var Files embed.FS
