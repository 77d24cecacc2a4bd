package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// A Study is a list of independent, seeded tasks, each of which solves and validates.
type Study struct {
	model      solver.Model
	options    Options
	data       *rows.Set
	procedure  procedure
	header     header
	tasks      []task
	givenFresh int
	// inOrder says that each task goes on from the one before it.
	inOrder bool
	labels  func(positions []int) []string // of a back-test's rows
}

// studyFresh scenarios validate each solve, unless the user asks for a number.
const studyFresh = 200_000

// New checks a design and fills in its defaults. options.Dir is not used: each way to run takes its folder.
func New(model solver.Model, design Design, options Options) (*Study, error) {
	s := &Study{model: model, givenFresh: options.Fresh}
	if len(options.Cases) > 0 && options.Data == nil {
		options.Data = options.Cases[0]
	}
	if options.Data == nil {
		options.Fresh = cmp.Or(options.Fresh, min(studyFresh, usualFresh(model)))
	}
	if options.Confidence != 0 || options.Split.Folds != 0 || options.Calibrate {
		return nil, remedy.Unsupported("a study takes neither a confidence, nor folds, nor calibration among its options: see what its design offers")
	}
	if options.By != "" {
		return nil, remedy.Unsupported("a study gives no failure levels by group: run and validate do")
	}
	if options.Split.None {
		return nil, remedy.Unsupported("a study validates its answers, so it needs rows to hold out")
	}
	if design.Kind != Size { // which has sizes of its own
		var err error
		if options, err = options.forRecourse(model); err != nil {
			return nil, err
		}
	}
	s.options = options
	s.data = rows.Of(options.Data)
	if err := options.check(); err != nil {
		return nil, err
	}
	if _, err := options.newValidator(model, s.data, pipeline.Validation); err != nil {
		return nil, err
	}
	if err := s.plan(design); err != nil {
		return nil, err
	}
	s.tasks = s.header.Design.tasks()
	if err := s.tasks[0].settings(options.Solver).Check(model.Spec()); err != nil {
		return nil, err
	}
	return s, s.header.identify(model.Spec(), s.data, options.Cases)
}

func (s *Study) plan(design Design) (err error) {
	s.procedure, err = procedureOf(design.Kind)
	if err != nil {
		return err
	}
	if _, err := s.options.Solver.Chance(s.model.Spec()); err != nil {
		return err
	}
	if err := design.usesOnly(s.procedure.fields()); err != nil {
		return err
	}
	s.header = newHeader(s.model.Spec(), design, s.options)
	if err := s.procedure.plan(s); err != nil {
		return err
	}
	s.header.Design.Replications = cmp.Or(s.header.Design.Replications, 1)
	return s.header.Design.check()
}

// trainingRows is the number of the data's rows that are not held out, or 0 without data.
func (s *Study) trainingRows() (int, error) {
	if s.data == nil {
		return 0, nil
	}
	d, err := s.options.divide(s.data)
	if err != nil {
		return 0, err
	}
	return d.Train.Len(), nil
}

// checkPlainRows is for the kinds that hold rows out, and draw only plain ones.
func (s *Study) checkPlainRows() error {
	if s.options.Sampling == pipeline.Importance {
		return remedy.Unsupported("a %s study is of plain scenarios, and takes no importance sampling", s.header.Design.Kind)
	}
	_, err := s.trainingRows()
	return err
}

// Name suits a folder: it differs for every study.
func (s *Study) Name() string {
	return fmt.Sprintf("%s-%s", s.header.Design.Kind, s.header.Identity[:8])
}

// Tasks is the number of tasks, and so of useful shards.
func (s *Study) Tasks() int { return len(s.tasks) }

// Run does the tasks in parallel, and returns their table. With a folder, it
// saves each task as it ends, skips those that are there already, and writes
// table.parquet and table.csv. With "", nothing is saved.
func (s *Study) Run(ctx context.Context, dir string) (*Table, error) {
	solutions, err := s.run(ctx, dir, pipeline.Shard{Count: 1})
	if err != nil {
		return nil, err
	}
	table, err := newTable(s.header, solutions)
	if err == nil && dir != "" {
		err = table.save(dir)
	}
	if err != nil {
		return nil, err
	}
	return table, nil
}

// RunShard does every Count-th task. Run then merges the shards of a folder.
func (s *Study) RunShard(ctx context.Context, dir string, shard pipeline.Shard) error {
	if dir == "" {
		return errors.New("a shard needs a folder")
	}
	_, err := s.run(ctx, dir, shard)
	return err
}

// HasShard reports whether the folder holds all of the shard's tasks.
func (s *Study) HasShard(dir string, shard pipeline.Shard) (bool, error) {
	if err := errors.Join(checkShard(shard), s.header.claim(dir)); err != nil {
		return false, err
	}
	for i := shard.Index; i < len(s.tasks); i += shard.Count {
		if done, err := s.header.readTask(dir, i, s.tasks[i]); done == nil {
			return false, err
		}
	}
	return true, nil
}

func (s *Study) run(ctx context.Context, dir string, shard pipeline.Shard) (_ [][]*Solution, err error) {
	if err := errors.Join(checkShard(shard), s.header.claim(dir)); err != nil {
		return nil, err
	}
	if s.inOrder {
		return s.runInOrder(ctx, dir, shard)
	}
	solutions := make([][]*Solution, len(s.tasks))
	var todo []int
	total := 0
	for i := shard.Index; i < len(s.tasks); i += shard.Count {
		solutions[i], err = s.header.readTask(dir, i, s.tasks[i])
		if err != nil {
			return nil, err
		}
		if solutions[i] == nil {
			todo = append(todo, i)
		}
		total++
	}
	var counting sync.Mutex
	done := total - len(todo)
	report := s.options.reporter("tasks")
	report(done, total)
	threads := parallel.Threads(s.options.Solver.Threads)
	return solutions, parallel.For(ctx, len(todo), threads, func(_, next int) (err error) {
		i := todo[next]
		solutions[i], err = s.do(ctx, dir, i, max(threads/len(todo), 1), nil)
		if err != nil {
			return fmt.Errorf("task %d of the study: %w", i, err)
		}
		if err := s.header.saveTask(dir, i, solutions[i]); err != nil {
			return err
		}
		counting.Lock()
		defer counting.Unlock()
		done++
		report(done, total)
		return nil
	})
}

// runInOrder does every task up to the shard's last, unless the folder has it by then.
func (s *Study) runInOrder(ctx context.Context, dir string, shard pipeline.Shard) (all [][]*Solution, err error) {
	end := 0
	for i := shard.Index; i < len(s.tasks); i += shard.Count {
		end = i + 1
	}
	var last *Solution
	for i := range end {
		s.options.reporter("tasks")(i, end)
		solutions, err := s.header.readTask(dir, i, s.tasks[i])
		if solutions == nil && err == nil {
			solutions, err = s.do(ctx, dir, i, parallel.Threads(s.options.Solver.Threads), last)
			if err != nil {
				return nil, fmt.Errorf("task %d of the study: %w", i, err)
			}
			err = s.header.saveTask(dir, i, solutions)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, solutions)
		last = solutions[len(solutions)-1]
	}
	return all, nil
}

// inMemory is the most bytes of scenarios that a task keeps without a file.
const inMemory = 500e6

// do takes the last solution of the task before, if the tasks go in order.
func (s *Study) do(ctx context.Context, dir string, index, threads int, before *Solution) ([]*Solution, error) {
	t := s.tasks[index]
	t.before = before
	t.file = filepath.Join("tasks", fmt.Sprintf("%06d.arrow", index))
	o := s.options
	o.Seed = t.seed(o.Seed)
	o.Solver = t.settings(o.Solver)
	o.Solver.Threads = threads
	o.Solver.Progress = func(solver.Step) {} // the study counts tasks
	o.Progress = func(string, int, int) {}
	width := 0
	for _, c := range s.model.Spec().Columns {
		width += c.Width()
	}
	o.Dir = ""
	if bytes := 8 * float64(width) * float64(cmp.Or(t.size, o.trainingPlan().Rows)); bytes > inMemory {
		o.Dir = dir
	}
	return s.procedure.do(ctx, s, t, o)
}

// try runs a trial for a task. adjust may be nil.
func try(ctx context.Context, model solver.Model, t task, o Options, adjust func(*trial)) ([]*Solution, error) {
	trial, err := newTrial(model, o)
	if err != nil {
		return nil, err
	}
	trial.file = t.file
	trial.size = t.size
	if adjust != nil {
		adjust(trial)
	}
	return trial.run(ctx)
}

func onPlainRows(t *trial) { t.plainRows = true }

// chain runs a trial for each of a task's solves, from the answer before if that has the same decisions.
func chain(ctx context.Context, t task, vary func(i int) (solver.Model, Options, error)) (solutions []*Solution, err error) {
	for i := range t.solves() {
		model, cold, err := vary(i)
		if err != nil {
			return nil, err
		}
		o := cold
		if i > 0 && solutions[i-1].canStart(model) {
			o.Solver.Start = nil
			o.Solver.Warm = &solutions[i-1].Result
		}
		found, err := try(ctx, model, t, o, nil)
		if err == nil && o.Solver.Warm != nil && found[0].Status != solver.Solved { // the last answer may have been a bad start
			cold.Solver.Warm = nil
			found, err = try(ctx, model, t, cold, nil)
		}
		if err != nil {
			return nil, err
		}
		solutions = append(solutions, found[0])
	}
	return solutions, nil
}

func (s *Solution) canStart(model solver.Model) bool {
	_, err := s.For(model.Spec())
	return s.Status == solver.Solved && err == nil
}
