//go:build !chancery_cell

package report

import _ "github.com/chancery-opt/chancery/report/internal/plotting" // a notebook's cells find it in their worker
