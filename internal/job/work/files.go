package work

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/job"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// files are all that a request reads and writes.
type files struct {
	job.Output
	inputs []string // with folders of data spelt out
	start  string
	say    func(string)

	drawsScenarios bool // so a run stores them
}

// filesOfRequest takes the request's model, which may be nil.
func filesOfRequest(r job.Request, model solver.Model) files {
	f := files{Output: r.Output, start: r.Start, say: r.Say, drawsScenarios: !r.Data.Given()}
	if f.say == nil {
		f.say = func(string) {}
	}
	if r.Output.Folder == "" && r.Output.Files == nil {
		return f
	}
	for _, path := range declaredInputs(r, model) {
		if path == tabular.StandardInput {
			path = "/dev/stdin" // which the shell may have taken from a file
		}
		inside, _ := pipeline.Files(path) // a folder that cannot be read is refused when it is opened
		f.inputs = append(f.inputs, inside...)
	}
	return f
}

func (j *Job) files() files { return filesOfRequest(j.Request, j.Model) }

func declaredInputs(r job.Request, model solver.Model) []string {
	inputs := slices.Concat(filesOf(r.Problem, model), r.Data.Paths, r.Reads)
	if r.Previous != "" {
		inputs = append(inputs, r.Previous)
	}
	for _, source := range r.Cases {
		inputs = append(inputs, source.Paths...)
	}
	return inputs
}

// Inputs lists the files and folders that the results of a request come from.
func Inputs(r job.Request) []string {
	var model solver.Model
	if mayReadTables(r.Problem) {
		model, _ = Compile(r) // without one there are no results either
	}
	return absolute(declaredInputs(r, model)...)
}

// mayReadTables spares the compiling of other problems.
func mayReadTables(p job.Problem) bool {
	return strings.Contains(p.Text, "tables") || strings.Contains(p.Text, "model")
}

func absolute(paths ...string) (all []string) {
	for _, path := range paths {
		if full, err := filepath.Abs(path); err == nil && path != "" {
			all = append(all, full)
		}
	}
	return all
}

// A Clash is the error for an output that would destroy an input, or another output.
type Clash struct{ error }

func (c Clash) Unwrap() error { return c.error }

// check is the one test of a request's outputs against its inputs and one another. It sees through links.
func (f files) check() error {
	outputs := slices.Concat(f.Files, f.folderOutputs())
	for i, output := range outputs {
		// The start may give way to the solution that it leads to, and is then kept beside that.
		isSolution := f.Kind == job.Solution || f.Kind == job.Run && filepath.Base(output) == solutionFile
		if f.isInput(output) || atomicfile.Same(output, f.start) && !isSolution {
			return Clash{remedy.Errorf("%s is an input of this command, and would be overwritten", remedy.File(output))}
		}
		for _, other := range outputs[:i] {
			if atomicfile.Same(output, other) {
				return Clash{remedy.Errorf("two results would both be written to %s", remedy.File(output))}
			}
		}
	}
	return nil
}

func (f files) isInput(path string) bool {
	target, err := os.Stat(path)
	if err != nil {
		return false
	}
	return slices.ContainsFunc(f.inputs, func(input string) bool {
		info, err := os.Stat(input)
		return err == nil && os.SameFile(info, target)
	})
}

// Check refuses the outputs of a request that has no model, if they would destroy an input.
func Check(r job.Request) error { return filesOfRequest(r, nil).check() }

// Write calls write, which makes the request's named files, if that destroys no input and no other kind of result.
func Write(r job.Request, write func() error) error { return filesOfRequest(r, nil).write(write) }

// Write is the function of that name, with the files of the model among the inputs.
func (j *Job) Write(write func() error) error { return j.files().write(write) }

func (f files) write(write func() error) error {
	if err := f.check(); err != nil {
		return err
	}
	for _, path := range f.Files {
		if err := f.keepDisplaced(path); err != nil {
			return err
		}
	}
	return write()
}

// keepDisplaced gives a second name to what a named output is about to replace, unless that is of the same kind.
func (f files) keepDisplaced(path string) error {
	owner := ownerOf(path)
	// Laws belong in a problem file, which is easily named by a slip. And their page has a name that nobody chose.
	if f.Kind == job.Laws && hasContent(path) && !isOfLaws(path) {
		return f.keep(path, asideName(path, owner))
	}
	if owner == "" || owner == f.Kind {
		return f.keepStart(path)
	}
	if owner == job.Run && filepath.Base(path) == solutionFile {
		// The run's page and decisions would no longer be those of the solution beside them.
		for _, name := range []string{reportFile, decisionsFile} {
			sibling := filepath.Join(filepath.Dir(path), name)
			if ownerOf(sibling) != job.Run || f.isInput(sibling) {
				continue
			}
			if err := f.setAside(sibling, owner); err != nil {
				return err
			}
		}
	}
	return f.keep(path, asideName(path, owner))
}

func (f files) keepStart(path string) error {
	if !atomicfile.Same(path, f.start) {
		return nil
	}
	return f.keep(path, withSuffix(path, "start"))
}

// keep leaves the file where it is too, in case nothing comes to replace it.
func (f files) keep(path, as string) error {
	if f.isInput(as) {
		as = freeName(as, "2")
	}
	if err := atomicfile.Duplicate(path, as); err != nil {
		return err
	}
	f.say(fmt.Sprintf("The earlier %s has been kept as %s.", path, as))
	return nil
}

// setAside renames another's file.
func (f files) setAside(path string, owner job.Kind) error {
	as := asideName(path, owner)
	err := os.Rename(path, as)
	if os.IsNotExist(err) { // another shard of the same study was quicker
		return nil
	}
	if err != nil {
		return err
	}
	f.say(fmt.Sprintf("The earlier %s has been kept as %s.", path, as))
	return nil
}

// asideName says whose a file was.
func asideName(path string, owner job.Kind) string {
	return freeName(path, cmp.Or(string(owner), "earlier"))
}

// withSuffix makes report-study.html of report.html.
func withSuffix(path, suffix string) string {
	extension := filepath.Ext(path)
	return path[:len(path)-len(extension)] + "-" + suffix + extension
}

// freeName is withSuffix, with a number too if that name is taken.
func freeName(path, suffix string) string {
	name := withSuffix(path, suffix)
	for n := 2; exists(name); n++ {
		name = withSuffix(path, fmt.Sprint(suffix, "-", n))
	}
	return name
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
