package pipeline

import (
	"sync"

	"github.com/chancery-opt/chancery/internal/tabular"
)

// A decimalPool is what the files of a dataset show of their decimal mark. They are searched only if one of them needs it.
type decimalPool struct {
	paths []string
	once  sync.Once
	marks tabular.DecimalMarks
}

func poolDecimals(parts []part) {
	pool := new(decimalPool)
	for i := 0; i < len(parts) && len(parts) > 1; i++ {
		pool.paths, parts[i].pool = append(pool.paths, parts[i].path), pool
	}
}

func (p *decimalPool) shown(reading tabular.Options) tabular.DecimalMarks {
	if p == nil {
		return 0
	}
	p.once.Do(func() {
		reading.Warn, reading.Pooled = nil, nil
		for _, path := range p.paths {
			_ = tabular.Use(path, reading, nil, func(r tabular.Reader) error { // a fault shows when the file is read
				own, err := tabular.DecimalMarksOf(r)
				p.marks |= own
				return err
			})
		}
	})
	return p.marks
}

// An askedPool remembers whether one file needed the pool, since its entry in the cache then depends on the others.
type askedPool struct {
	pool    *decimalPool
	reading tabular.Options
	answer  *tabular.DecimalMarks
}

func (p *askedPool) ask() tabular.DecimalMarks {
	p.answer = new(p.pool.shown(p.reading))
	return *p.answer
}
