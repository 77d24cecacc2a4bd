// Package chancery carries the module's source into the binary, so that the
// notebook kernel works with no clone at hand. The library is in the packages
// solver, pipeline, models, study and report.
package chancery

import "embed"

// Source holds the library's packages and the notebooks.
//
//go:embed go.mod go.sum solver pipeline models study report kernel internal
//go:embed data/*.go data/*.toml data/gas12.csv data/loads.csv notebooks/[0-9]-*.ipynb
var Source embed.FS
