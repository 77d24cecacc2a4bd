package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

type frontierStudy struct{}

func (frontierStudy) fields() []string { return []string{"Risks", "Points"} }

func (frontierStudy) plan(s *Study) error {
	const defaultPoints, mostPoints = 20, 10_000
	chance, _ := s.options.Solver.Chance(s.model.Spec())
	if len(chance) == 0 {
		return remedy.Unsupported("a frontier varies the risk, and the problem has no chance constraint")
	}
	d := &s.header.Design
	validPoints := d.Points >= 2 && d.Points <= mostPoints && len(d.Risks) == 0
	if d.Points != 0 && !validPoints {
		return errors.New("a frontier takes either its risks, or from 2 to 10,000 points")
	}
	if len(d.Risks) == 0 {
		d.Risks = spreadRisks(chance[0].Risk, cmp.Or(d.Points, defaultPoints))
	}
	d.Risks = distinct(d.Risks)
	d.Points = 0
	_, err := s.trainingRows()
	return err
}

// spreadRisks go from half a risk to twice it, with as few digits as keep them apart.
func spreadRisks(risk float64, points int) (risks []float64) {
	low, high := risk/2, min(2*risk, (1+risk)/2)
	digits := 2 + int(math.Log10(float64(points)))
	for i := range points {
		exact := low + (high-low)*float64(i)/float64(points-1)
		rounded, _ := strconv.ParseFloat(strconv.FormatFloat(exact, 'g', digits, 64), 64)
		risks = append(risks, min(rounded, (1+high)/2))
	}
	return risks
}

// do shares one sample among the risks, unless each needs an importance sample of its own.
func (frontierStudy) do(ctx context.Context, s *Study, t task, o Options) ([]*Solution, error) {
	rare := o.Sampling == "" && isRare(t.risks[0], o.trainingPlan().Rows)
	if o.Data == nil && (rare || o.Sampling == pipeline.Importance) {
		return chain(ctx, t, func(i int) (solver.Model, Options, error) {
			o.Solver.Risk = t.risks[i]
			return s.model, o, nil
		})
	}
	return try(ctx, s.model, t, o, func(trial *trial) {
		trial.plainRows = true
		trial.risks = t.risks
	})
}

type frontierLayout struct{}

func (frontierLayout) tasks(d Design, replication int) (tasks []task) {
	for risks := range slices.Chunk(d.Risks, chainLength) {
		tasks = append(tasks, task{replication: replication, risks: risks})
	}
	return tasks
}

func (frontierLayout) conclude(*Table, header) error { return nil }

func (frontierLayout) verdict(t *Table) string {
	solved := t.solvedGroups()
	if len(solved) == 0 {
		return noneSolved
	}
	first, last := solved[0], solved[len(solved)-1]
	return fmt.Sprintf("Raising the allowed risk from %s to %s moves the objective from %s to %s.",
		table.Level(first.Risk), table.Level(last.Risk), table.Number(first.Objective), table.Number(last.Objective))
}

func (frontierLayout) tables(t *Table) table.Tables {
	return t.lists(func(line *line, g Group) {
		line.add("allowed", table.Percent(g.Risk))
		line.addSolve(t, g)
	})
}
