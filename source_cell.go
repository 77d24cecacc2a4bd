//go:build chancery_cell

package chancery

import "embed"

// Source is empty in a notebook cell, which would otherwise take longer to link.
var Source embed.FS
