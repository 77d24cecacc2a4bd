//go:build !chancery_cell

package solver

import _ "github.com/chancery-opt/chancery/internal/highs/binding" // a notebook's cells find it in their worker
