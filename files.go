package chancery

import (
	"slices"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/library"
	"github.com/chancery-opt/chancery/report"
)

// sources are the files that a value came from, which saving it must spare. Values hold a pointer, so that they stay comparable.
type sources struct {
	paths  []string
	stamps []stamp
	calls  string // that make the value
	probe  uint64 // of a solution's Go model, or 0
}

func sourcesOf(requests ...job.Request) *sources {
	var paths []string
	for _, r := range requests {
		paths = slices.Concat(paths, library.Linked.Inputs(r))
	}
	return &sources{paths: paths}
}

func (s *sources) list() []string {
	if s == nil {
		return nil
	}
	return s.paths
}

// joined returns the sources of a value that these calls make of several others.
func joined(calls string, all ...*sources) *sources {
	whole := &sources{calls: calls}
	for _, s := range all {
		if s != nil {
			whole.paths = append(whole.paths, s.paths...)
			whole.stamps = append(whole.stamps, s.stamps...)
		}
	}
	return whole
}

// save calls write, unless the path is one of the sources.
func (s *sources) save(kind job.Kind, path string, write func() error) error {
	return library.Linked.Write(job.Request{Reads: s.list(), Output: job.Output{Kind: kind, Files: []string{path}}}, write)
}

// A summary heads a page, whose Save asks it first.
type summary struct {
	shown
	kind job.Kind
	from *sources
}

type shown interface {
	report.Section
	String() string
}

// Guard is called by report.Page.Save.
func (s summary) Guard(path string, write func() error) error {
	return s.from.save(s.kind, path, write)
}
