//go:build !chancery_cell

package chancery

import _ "github.com/chancery-opt/chancery/internal/library/binding" // a notebook's cells find it in their worker
