//go:build !chancery_cell

package chancery

import "embed"

// Source holds the library's packages and the notebooks, so that the notebook kernel works with no clone at hand.
//
//go:embed go.mod go.sum *.go solver pipeline models study fit report kernel internal
//go:embed data/*.go data/*.toml data/*.csv notebooks/[0-9]*-*.ipynb
var Source embed.FS
