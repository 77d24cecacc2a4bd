package chancery

import (
	"hash/maphash"
	"io"
	"math"
	"os"
	"slices"

	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/library"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/tracing"
	"github.com/chancery-opt/chancery/pipeline"
)

// A stamp changes when its file is edited.
type stamp struct {
	path    string
	size    int64
	content uint64 // a hash, or for a large file the time of its last change
}

var stampSeed = maphash.MakeSeed()

// stampOf goes by the content where that is cheap, so that a cell which writes the same file again changes nothing.
func stampOf(path string) stamp {
	const smallFile = 4 << 20
	info, err := os.Stat(path)
	if err != nil {
		return stamp{path: path}
	}
	if info.Mode().IsRegular() && info.Size() <= smallFile {
		return stamp{path, info.Size(), contentHash(path)}
	}
	return stamp{path, info.Size(), uint64(info.ModTime().UnixNano())}
}

// contentHash is that of as much as can be read.
func contentHash(path string) uint64 {
	var hash maphash.Hash
	hash.SetSeed(stampSeed)
	if file, err := os.Open(path); err == nil {
		defer file.Close()
		_, _ = io.Copy(&hash, file)
	}
	return hash.Sum64()
}

// stamped adds the stamps of those files that have none yet.
func stamped(stamps []stamp, paths []string) []stamp {
	for _, path := range paths {
		if !slices.ContainsFunc(stamps, func(s stamp) bool { return s.path == path }) {
			stamps = append(slices.Clip(stamps), stampOf(path))
		}
	}
	return stamps
}

// edited leaves out a file that is gone, as what was read from it is not out of date.
func (s *sources) edited() (paths []string) {
	if s == nil {
		return nil
	}
	for _, then := range s.stamps {
		if now := stampOf(then.path); now != then && now != (stamp{path: then.path}) {
			paths = append(paths, then.path)
		}
	}
	return paths
}

// sources has the stamps from when each file was read.
func (p Model) sources() *sources {
	from := sourcesOf(p.request)
	from.stamps = p.stamps
	if p.rows != nil {
		from.stamps = slices.Concat(from.stamps, p.rows.stamps)
	}
	from.stamps = stamped(from.stamps, from.paths)
	return from
}

// recorded returns the solution with what tells later whether its problem has been edited.
func (s Solution) recorded(calls string) Solution {
	s.from = s.model.sources().madeBy(calls)
	if first := s.probe(); first == s.probe() { // a model with noise of its own cannot be watched
		s.from.probe = first
	}
	return s
}

// probe is a hash of what a Go model gives at the decisions in a few scenarios, or 0.
func (s Solution) probe() uint64 {
	const rows = 32
	if s.model.request.Problem.Model == nil {
		return 0
	}
	p := s.unseen(s.model.request.Data)
	if p.table() == nil {
		p.request.Options.Fresh = rows
	} else {
		p.request.Data = job.Data{Table: must(p.table().Apply(running(), pipeline.Step{Rows: []int{0, rows}}))}
	}
	p.request.Trace = &tracing.Request{Names: []string{}}
	var hash maphash.Hash
	hash.SetSeed(stampSeed)
	if err := p.hashTrace(s, &hash); err != nil { // as when the decisions no longer fit
		hash.WriteString(err.Error())
	}
	running()
	return hash.Sum64()
}

func (p Model) hashTrace(s Solution, hash *maphash.Hash) error {
	j, err := library.Linked.Bind(running(), p.request)
	if err != nil {
		return err
	}
	trace, err := j.TraceTable(running(), s.result)
	if err != nil {
		return err
	}
	spec := p.request.Problem.Model.Spec()
	for _, c := range spec.Chance {
		maphash.WriteComparable(hash, c.Risk)
	}
	for _, d := range spec.Decisions {
		hash.WriteString(spell(slices.Concat(d.Min, d.Max)))
	}
	for _, c := range spec.Constraints {
		maphash.WriteComparable(hash, math.Float64bits(c.Value(s.result.X())))
	}
	maphash.WriteComparable(hash, spec.Objective)
	columns, err := trace.Columns()
	for _, c := range columns {
		for _, v := range c.Numbers {
			maphash.WriteComparable(hash, math.Float64bits(v))
		}
	}
	return err
}

// edits are warnings of what has changed since the solve.
func (s Solution) edits() (warnings []string) {
	var paths []string
	for _, path := range s.from.edited() {
		paths = append(paths, portable(path))
	}
	if paths != nil {
		warnings = append(warnings, "this solution is from before an edit of "+table.ListSome(paths)+": run the cells that read and solve again")
	}
	if s.from != nil && s.from.probe != 0 && s.from.probe != s.probe() {
		warnings = append(warnings, "this solution is from before an edit of its Go model, which now gives other values: solve again")
	}
	return warnings
}

// editNotes go before whatever shows the solution.
func (s Solution) editNotes() (notes table.Table) {
	for _, warning := range s.edits() {
		notes.Notes = append(notes.Notes, "Warning: "+warning+".")
	}
	return notes
}

func (s Solution) text(shown string) string {
	if notes := s.editNotes(); notes.Notes != nil {
		return notes.String() + "\n\n" + spoken(shown)
	}
	return spoken(shown)
}

func (s Solution) html(shown string) string {
	return table.Tables{s.editNotes()}.HTML() + spoken(shown)
}
