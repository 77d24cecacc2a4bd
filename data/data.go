// Package data carries the default gas network and the example problem files
// into the binary.
package data

import "embed"

// Files holds the examples, the network gas12.csv and the tutorial's loads.csv, both synthetic.
//
//go:embed gas12.csv loads.csv *.toml
var Files embed.FS
