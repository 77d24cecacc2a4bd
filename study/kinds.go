package study

import (
	"context"
	"fmt"

	"github.com/chancery-opt/chancery/internal/table"
)

// A Kind is a question that a study answers.
type Kind string

// The kinds.
const (
	Size      Kind = "size"      // training against true failure level, by the number of scenarios
	Frontier  Kind = "frontier"  // objective against risk
	Minibatch Kind = "minibatch" // sgd by epochs and minibatch, beside batch and auto
	Gap       Kind = "gap"       // bounds on the true optimum
	Sweep     Kind = "sweep"     // the best decisions for each value of a constant
	Stress    Kind = "stress"    // the same decisions for each value of a constant, or on several data files
	Backtest  Kind = "backtest"  // solving again and again through time, each time tested on the next rows
	Value     Kind = "value"     // of the stochastic model and of perfect information, for a problem with recourse
)

// A kind of study is a procedure and a layout, in a file of its own. They are listed apart,
// so that a notebook's cell that only shows a table need not link the solver.

// A procedure makes the trials of a kind of study.
type procedure interface {
	// fields names those of a Design that it uses, beside Kind and Replications.
	fields() []string
	// plan refuses what it cannot do, and fills in the defaults of the study's design and header.
	plan(s *Study) error
	// do carries out one task.
	do(ctx context.Context, s *Study, t task, o Options) ([]*Solution, error)
}

func procedureOf(kind Kind) (procedure, error) {
	switch kind {
	case Size:
		return sizeStudy{}, nil
	case Frontier:
		return frontierStudy{}, nil
	case Minibatch:
		return minibatchStudy{}, nil
	case Gap:
		return gapStudy{}, nil
	case Sweep:
		return sweepStudy{}, nil
	case Stress:
		return stressStudy{}, nil
	case Backtest:
		return backtestStudy{}, nil
	case Value:
		return valueStudy{}, nil
	}
	return nil, fmt.Errorf("unknown study %q: choose %s, %s, %s, %s, %s, %s, %s or %s", kind, Size, Frontier, Minibatch, Gap, Sweep, Stress, Backtest, Value)
}

// A layout lists the tasks of a kind of study, and sums up their results.
type layout interface {
	// tasks returns those of one replication.
	tasks(d Design, replication int) []task
	// conclude adds to a table what the kind finds in its rows.
	conclude(t *Table, h header) error
	verdict(t *Table) string
	tables(t *Table) table.Tables
}

// layoutOf is nil for an unknown kind.
func layoutOf(kind Kind) layout {
	switch kind {
	case Size:
		return sizeLayout{}
	case Frontier:
		return frontierLayout{}
	case Minibatch:
		return minibatchLayout{}
	case Gap:
		return gapLayout{}
	case Sweep:
		return sweepLayout{}
	case Stress:
		return stressLayout{}
	case Backtest:
		return backtestLayout{}
	case Value:
		return valueLayout{}
	}
	return nil
}
