package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A Study is a list of independent, seeded tasks, each of which solves and validates.
type Study struct {
	model      solver.Model
	options    Options
	header     header
	tasks      []task
	givenFresh int
}

// New checks a design and fills in its defaults. options.Dir is not used: each way to run takes its folder.
func New(model solver.Model, design Design, options Options) (*Study, error) {
	given := options.Fresh
	if len(options.Cases) > 0 && options.Data == nil {
		options.Data = options.Cases[0]
	}
	if options.Data == nil {
		options.Fresh = cmp.Or(options.Fresh, 200_000)
	}
	if err := options.check(); err != nil {
		return nil, err
	}
	s, err := newScan(model, options.Data, options.freshPlan(pipeline.Validation), 1)
	if err != nil {
		return nil, err
	}
	switch settings := options.Solver; {
	case options.Confidence != 0 || options.Split.Folds != 0:
		return nil, errors.New("a study takes neither a confidence nor folds")
	case design.Kind == Size && options.Scenarios != 0:
		return nil, errors.New("a size study varies the number of scenarios: give its sizes instead")
	case design.Kind == Minibatch && (settings.Method != "" && settings.Method != solver.Auto || settings.Descent.Minibatch != 0 || settings.Descent.Epochs != 0):
		return nil, errors.New("a minibatch study varies the method, the minibatch and the epochs, so they cannot be set")
	}
	chance, err := options.Solver.Chance(s.spec)
	if err == nil && (design.Kind == Sweep || design.Kind == Stress) {
		err = design.checkVaried(options)
	} else if err == nil && design.Kind == Gap {
		err = checkGap(model, options)
	} else if err == nil && design.Kind != Frontier && options.Sampling == pipeline.Importance {
		err = fmt.Errorf("a %s study is of plain scenarios, and takes no importance sampling", design.Kind)
	}
	if err != nil {
		return nil, err
	}
	rows := 0
	if options.Data != nil && design.Kind != Stress {
		folds, _, err := options.folds(wholeOf(options.Data))
		if err != nil {
			return nil, err
		}
		rows = folds[0].train.Len()
	}
	if design, err = design.complete(chance, rows); err != nil {
		return nil, err
	}
	study := &Study{model: model, options: options, tasks: design.tasks(), givenFresh: given}
	if err := study.tasks[0].settings(options.Solver).Check(s.spec); err != nil {
		return nil, err
	}
	study.header, err = newHeader(model, design, options)
	return study, err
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
	table := newTable(s.header, solutions)
	if dir != "" {
		if err := table.save(dir); err != nil {
			return nil, err
		}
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

func (s *Study) run(ctx context.Context, dir string, shard pipeline.Shard) ([][]*Solution, error) {
	if err := errors.Join(checkShard(shard), s.header.claim(dir)); err != nil {
		return nil, err
	}
	var todo []int
	solutions, done := make([][]*Solution, len(s.tasks)), 0
	for i := shard.Index; i < len(s.tasks); i += shard.Count {
		var err error
		if solutions[i], err = s.header.readTask(dir, i, s.tasks[i]); err != nil {
			return nil, err
		} else if solutions[i] == nil {
			todo = append(todo, i)
		} else {
			done++
		}
	}
	var mu sync.Mutex
	threads, total, report := parallel.Threads(s.options.Solver.Threads), done+len(todo), s.options.reporter("tasks")
	report(done, total)
	return solutions, parallel.For(ctx, len(todo), threads, func(_, next int) (err error) {
		i := todo[next]
		if solutions[i], err = s.do(ctx, dir, i, max(threads/len(todo), 1)); err != nil {
			return fmt.Errorf("task %d of the study: %w", i, err)
		}
		if err := s.header.saveTask(dir, i, solutions[i]); err != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		done++
		report(done, total)
		return nil
	})
}

// inMemory is the most bytes of scenarios that a task keeps without a file.
const inMemory = 500e6

func (s *Study) do(ctx context.Context, dir string, index, threads int) (solutions []*Solution, err error) {
	t, o := s.tasks[index], s.options
	o.Seed, o.Solver.Threads, o.Dir = t.seed(o.Seed), threads, ""
	o.Solver.Progress, o.Progress = func(solver.Step) {}, func(string, int, int) {} // the study counts tasks
	plan, width := o.trainingPlan(), 0
	plan.Rows, t.file = cmp.Or(t.size, plan.Rows), filepath.Join("tasks", fmt.Sprintf("%06d.arrow", index))
	for _, c := range s.model.Spec().Columns {
		width += c.Width()
	}
	if kind := s.header.Design.Kind; kind == Gap && index == 0 {
		return s.certify(ctx, o)
	} else if 8*float64(width)*float64(plan.Rows) > inMemory && dir != "" {
		o.Dir = dir
		defer os.Remove(filepath.Join(dir, t.file))
	}
	switch kind := s.header.Design.Kind; {
	case kind == Gap:
		return s.relax(ctx, o, t)
	case kind == Stress:
		return s.stress(ctx, o, t)
	case kind == Sweep, kind == Frontier && o.Data == nil && (o.Sampling == pipeline.Importance || o.Sampling == "" && isRare(t.risks[0], plan.Rows)):
		return s.chain(ctx, o, t)
	}
	test, err := o.newScan(s.model, o.Data, pipeline.Validation)
	if err != nil {
		return nil, err
	}
	var train solver.Source
	if o.Data == nil {
		data, err := o.sample(ctx, s.model, plan, t.file)
		if err != nil {
			return nil, err
		}
		defer data.Close()
		if train = data; data.Path != "" {
			os.Remove(data.Path) // the mapping outlives the name, and a kill leaves nothing
		}
	} else if train, test.data, err = o.taskRows(t); err != nil {
		return nil, err
	}
	results, err := t.solve(ctx, s.model, train, o.Solver)
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	for _, result := range results {
		solution, err := newSolution(test.spec, train, result)
		if err != nil {
			return nil, err
		}
		solution.History, solution.Problem = nil, nil
		solutions = append(solutions, solution)
	}
	return solutions, test.validate(ctx, solutions...)
}

// taskRows splits the data, and takes the task's size from the training part: the latest rows if they are ordered.
func (o Options) taskRows(t task) (train, test solver.Source, err error) {
	folds, _, err := o.folds(wholeOf(o.Data))
	if err != nil {
		return nil, nil, err
	}
	rows := folds[0].train
	if d := deck(rows.spans); t.size > 0 {
		if !o.Split.Ordered && gapOf(o.Data) == 0 {
			d = shuffled(d, o.Seed+1)
		}
		rows = newSubset(o.Data, d.deal(rows.Len()-t.size, rows.Len()))
	}
	return rows, folds[0].test, nil
}
