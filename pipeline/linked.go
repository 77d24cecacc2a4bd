//go:build !chancery_cell

package pipeline

import _ "github.com/chancery-opt/chancery/pipeline/internal/formats" // a notebook's cells find it in their worker
