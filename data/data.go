// Package data carries the default gas network and the example problem files
// into the binary.
package data

import "embed"

// Files holds the examples with their tables, the network gas12.csv and the tutorial's loads.csv. All are synthetic.
//
//go:embed *.csv *.toml
var Files embed.FS
