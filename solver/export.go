package solver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/highs"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/staged"
	"github.com/chancery-opt/chancery/solver/internal/eval"
	"github.com/chancery-opt/chancery/solver/internal/linear"
	"github.com/chancery-opt/chancery/solver/internal/problem"
	"github.com/chancery-opt/chancery/solver/internal/reduce"
)

// A Program is the size of what Export has written.
type Program struct {
	Scenarios    int `json:"scenarios"`
	Columns      int `json:"columns"`
	Whole        int `json:"whole_columns"`
	Rows         int `json:"rows"`
	Coefficients int `json:"coefficients"`
}

// mostCoefficients make a file of some hundred megabytes, which is far more than any solver can prove the optimum of.
const mostCoefficients = 5_000_000

// Export writes a linear model on the scenarios of source as one mixed-integer programme, so that another solver can check
// an answer. The path ends in .mps or .lp. Of the settings only the risks count.
func Export(ctx context.Context, model Model, source Source, settings Settings, path string) (*Program, error) {
	ending := strings.ToLower(filepath.Ext(path))
	if !slices.Contains(highs.Endings, ending) {
		return nil, fmt.Errorf("cannot tell the format of %s: its name must end in .mps or .lp", path)
	}
	library, err := highs.Find()
	if err != nil {
		return nil, err
	}
	var whole *highs.Model
	err = withTask(model, source, settings, func(t *reduce.Task) (err error) {
		stages := staged.Of[twoStages](model)
		if stages == nil {
			whole, err = writeOut(ctx, library, t, settings)
		} else if err = checkSize(stages.Size(), t.Len()); err == nil {
			whole, err = stages.WriteOut(ctx, t.Rows, t.Weights, settings)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	size := &Program{Scenarios: source.Len(), Columns: len(whole.Columns), Rows: len(whole.Rows)}
	for _, c := range whole.Columns {
		if c.Integer {
			size.Whole++
		}
	}
	for _, r := range whole.Rows {
		size.Coefficients += len(r.Index)
	}
	return size, atomicfile.Write(path, func(file *os.File) error { return library.Write(whole, ending, file) })
}

func checkSize(each, scenarios int) error {
	if total := float64(each) * float64(scenarios); total > mostCoefficients {
		return remedy.Unsupported("the programme would have about %.0f coefficients, %d for each of %d scenarios, and the limit is %d: export at most %d scenarios",
			total, each, scenarios, mostCoefficients, mostCoefficients/each)
	}
	return nil
}

// errWritten ends the loop of rewrites once the innermost task has been written out.
var errWritten = errors.New("the programme is written")

func writeOut(ctx context.Context, library *highs.Library, t *reduce.Task, settings Settings) (whole *highs.Model, err error) {
	if err := checkLinear(t); err != nil {
		return nil, err
	}
	loop := reduce.Loop{Threads: settings.Threads, Account: newAccount(ctx, Settings{Progress: func(Step) {}})}
	loop.Search = func(e *eval.Evaluator, inner *reduce.Task) (*reduce.Answer, error) {
		method := linear.Method{Library: library}
		if inner.Approximate {
			return nil, linear.Unsuited("it adds up probabilities")
		}
		err := method.Accepts(e.Problem)
		if err == nil {
			whole, err = method.WriteOut(e)
		}
		if err == nil {
			err = errWritten
		}
		return nil, err
	}
	_, err = loop.Solve(t)
	if why, ok := errors.AsType[linear.Unsuited](err); ok {
		return nil, remedy.Unsupported("the problem cannot be written as one linear programme: %s", string(why))
	}
	if err == errWritten {
		return whole, nil
	}
	return nil, err
}

// checkLinear also refuses a programme that would be too large.
func checkLinear(t *reduce.Task) error {
	p := t.Problem
	for m := t.Measures; m != nil; m = m.Counting {
		p = m.Equivalent
	}
	if p.Linear == nil && t.Problem.Nonlinear != nil {
		return t.Problem.Nonlinear
	}
	if p.Linear == nil {
		return remedy.Unsupported("only a problem that is linear in its decisions can be exported, and this is not")
	}
	sums := slices.Concat(p.Linear.Parts, slices.Concat(p.Linear.Maxima...))
	if p.Measure != problem.Mean {
		sums = append(sums, p.Linear.Objective)
	}
	terms := 1
	for _, sum := range sums {
		terms += len(sum.Terms)
	}
	return checkSize(terms, t.Len())
}
