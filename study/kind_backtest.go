package study

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/internal/terse"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A Period is one step of a back-test: decisions that were chosen on earlier rows, and how they did on the next ones.
type Period struct {
	// First and Last are the tested rows, counted from 1 in the order of time. From and To are their labels, if they have any.
	First int    `json:"first"`
	Last  int    `json:"last"`
	From  string `json:"from,omitempty"`
	To    string `json:"to,omitempty"`
	// Status is that of its own solve. Unless that is solved, it has Kept the decisions of the last period that was.
	Status    solver.Status          `json:"status"`
	Kept      bool                   `json:"kept,omitempty"`
	Decisions solver.Decisions       `json:"decisions"`
	Rules     map[string]solver.Rule `json:"rules,omitempty"`
	// Objective is the one that was realised on the tested rows.
	Objective float64         `json:"objective"`
	Chance    []PeriodFailure `json:"chance"`
}

// A PeriodFailure lists the rows of a period in which a chance constraint failed, with their labels if they have any.
type PeriodFailure struct {
	Name      string   `json:"name"`
	Scenarios int      `json:"scenarios"`
	Failures  int      `json:"failures"`
	Rows      []int    `json:"rows,omitempty"`
	Labels    []string `json:"labels,omitempty"`
	// Places, for a constraint that counts only one group, are those of the failures among its Scenarios, from 0.
	Places []int `json:"places,omitempty"`
}

// A Record is how a chance constraint did over all periods of a back-test.
type Record struct {
	solver.Count
	// Kupiec is the p-value of the test that its true failure level is the risk.
	// Christoffersen is that of the test that a failure makes the next row's no more or less likely.
	Kupiec         float64 `json:"kupiec"`
	Christoffersen float64 `json:"christoffersen"`
}

type backtestStudy struct{}

func (backtestStudy) fields() []string { return []string{"Train", "Every", "Expanding", "Calibrate"} }

func (b backtestStudy) plan(s *Study) (err error) {
	d, o := &s.header.Design, s.options
	switch {
	case s.data == nil:
		return remedy.Unsupported("a back-test goes through rows in the order of time: give them with %s", remedy.Data)
	case s.model.Spec().Weights != "" || s.data.Importance != "":
		return remedy.Unsupported("a back-test counts failures among equally likely rows, so it cannot honour weights")
	case s.data.Resampled > 0:
		return remedy.Unsupported("the rows were drawn by a bootstrap, so they have no order of time: give the data from before it")
	case o.Split.Holdout != 0 || d.Replications > 1:
		return remedy.Unsupported("a back-test tests each later row once, so it takes neither a share to hold out nor replications")
	case d.Train <= s.data.Gap() || d.Every < 1:
		return fmt.Errorf("a back-test needs at least %s to train on, and one in each period", table.CountOf(s.data.Gap()+1, "row"))
	case d.Train >= s.data.Len():
		return fmt.Errorf("the first period trains on %s rows, and the data has only %s, which leaves none to test", table.Count(d.Train), table.Count(s.data.Len()))
	}
	s.data, err = s.data.ByDates()
	if err != nil {
		return remedy.Errorf("the rows cannot be put in the order of time: %w", err)
	}
	d.Every = min(d.Every, s.data.Len())
	d.Periods = (s.data.Len() - d.Train + d.Every - 1) / d.Every
	s.header.Overlap = s.data.Overlap
	s.inOrder = s.model.Spec().Previous != nil
	s.labels = labelsAt(s.data)
	_, err = newTrial(s.model, b.options(s, o, 0))
	return err
}

// options gives a period its training rows and no others, so that nothing can look at a later one.
func (backtestStudy) options(s *Study, o Options, period int) Options {
	d := s.header.Design
	o.Data = s.data.Rolling(d.Train, d.Every, period, d.Expanding).Train
	o.Split = Split{None: true, Ordered: true}
	o.Calibrate = d.Calibrate
	return o
}

// labelsAt returns what gives the labels at some positions of a set. A file is read for each call, so all of a small one's are read once.
func labelsAt(data *rows.Set) func(positions []int) []string {
	const mostKept = 1 << 18
	numbers := sync.OnceValue(scan.Scan{Rows: data}.RowNumbers)
	all := sync.OnceValue(func() []string { return data.Labels(numbers()) })
	return func(positions []int) (labels []string) {
		var wanted []int
		for _, position := range positions {
			wanted = append(wanted, numbers()[position])
			if data.Len() <= mostKept && all() != nil {
				labels = append(labels, all()[position])
			}
		}
		if data.Len() > mostKept {
			return data.Labels(wanted)
		}
		return labels
	}
}

func (b backtestStudy) solve(ctx context.Context, s *Study, model solver.Model, o Options, period int) (*Solution, error) {
	solutions, err := try(terse.With(ctx), model, task{}, b.options(s, o, period), nil)
	if err != nil {
		return nil, remedy.Errorf("period %d: %w", period+1, err)
	}
	return solutions[0], nil
}

func (b backtestStudy) do(ctx context.Context, s *Study, t task, o Options) (solutions []*Solution, err error) {
	var kept solver.Decisions // those of the last period that was solved
	if t.before != nil && t.before.Period != nil {
		kept = t.before.Period.Decisions
	}
	for _, period := range t.periods {
		model := s.model
		if kept != nil {
			model, err = (&Solution{Result: solver.Result{Decisions: kept}}).Next(s.model)
		}
		if err != nil {
			return nil, remedy.Errorf("period %d: %w", period+1, err)
		}
		own, err := b.solve(ctx, s, model, o, period)
		switch {
		case err != nil:
		case own.Status == solver.Solved:
			kept = own.Decisions
		case s.inOrder:
			kept = own.Previous
		case period == t.periods[0]:
			kept, err = b.lastSolved(ctx, s, o, period)
		}
		if err == nil {
			err = b.test(ctx, s, model, o, period, own, kept)
		}
		if err != nil {
			return nil, err
		}
		solutions = append(solutions, own)
	}
	return solutions, nil
}

// lastSolved solves the periods before one again, so that a task depends on no other. It is nil if none is solved.
func (b backtestStudy) lastSolved(ctx context.Context, s *Study, o Options, period int) (solver.Decisions, error) {
	for earlier := period - 1; earlier >= 0; earlier-- {
		solution, err := b.solve(ctx, s, s.model, o, earlier)
		if err != nil {
			return nil, err
		}
		if solution.Status == solver.Solved {
			return solution.Decisions, nil
		}
	}
	return nil, nil
}

// test gives a period's own solution the outcome of the decisions that were in force: those that are kept or, without any, its own.
func (backtestStudy) test(ctx context.Context, s *Study, model solver.Model, o Options, period int, own *Solution, kept solver.Decisions) error {
	d := s.header.Design
	tested := s.data.Rolling(d.Train, d.Every, period, d.Expanding).Test
	v, err := o.newValidator(model, tested, pipeline.Validation)
	if err != nil {
		return err
	}
	used := *own
	if kept != nil {
		used.Decisions = kept
	}
	if err := v.validate(ctx, &used); err != nil {
		return err
	}
	margins, err := v.Margins(ctx, used.X())
	if err != nil {
		return err
	}
	p := &Period{First: d.Train + period*d.Every + 1, Status: own.Status, Kept: kept != nil && own.Status != solver.Solved, Decisions: used.Decisions}
	p.Rules = p.Decisions.Rules()
	p.Last = p.First + tested.Len() - 1
	p.Objective = used.Validation.Objective
	p.Chance = []PeriodFailure{}
	positions := []int{p.First - 1, p.Last - 1}
	for c, level := range used.Validation.Chance {
		failing := PeriodFailure{Name: level.Name}
		for i, margin := range margins[c] {
			if margin == solver.Outside {
				continue
			}
			if margin > 0 {
				failing.add(p.First+i, v.Spec.Chance[c].Split)
				positions = append(positions, p.First+i-1)
			}
			failing.Scenarios++
		}
		p.Chance = append(p.Chance, failing)
	}
	p.label(s.labels(positions))
	own.Period = p
	own.Validation = used.Validation
	own.Validation.Warnings = nil // about the intervals of one period, which the study does not rest on
	own.Validation.warn(own.untrainedGroups(v.Spec, own.Validation))
	if sharesItsDate(s.labels([]int{p.First - 2, p.First - 1})) {
		own.Validation.warn("some periods start among rows of one date, so they are trained on a part of what they are tested on: " +
			"if each date has several rows, let the training and the periods have a multiple of those")
	}
	own.Warnings = slices.DeleteFunc(own.Warnings, func(warning string) bool { return strings.HasPrefix(warning, emptyGroups) })
	return nil
}

// sharesItsDate takes the labels of the last row before a period and of its first, if there are any.
func sharesItsDate(labels []string) bool {
	const shortestDate = len("yyyymm")
	return len(labels) == 2 && labels[0] == labels[1] && len(labels[0]) >= shortestDate && strings.ContainsAny(labels[0], "0123456789")
}

// emptyGroups begins the solver's warning of groups without rows. It matters only in a period that tests such a group.
const emptyGroups = "no training scenario belongs to"

// add takes a failure in the next row that the constraint counts.
func (f *PeriodFailure) add(row int, split bool) {
	f.Failures++
	f.Rows = append(f.Rows, row)
	if split {
		f.Places = append(f.Places, f.Scenarios)
	}
}

// outcomes says, for each row of a period that the constraint counts, whether it failed.
func (f PeriodFailure) outcomes(first int) []bool {
	failed := make([]bool, f.Scenarios)
	for i, row := range f.Rows {
		place := row - first
		if f.Places != nil {
			place = f.Places[i]
		}
		failed[place] = true
	}
	return failed
}

// fits reports whether a stored one can be read.
func (f PeriodFailure) fits(first int) bool {
	const mostRows = 1 << 31
	places := f.Places
	for i := 0; f.Places == nil && i < len(f.Rows); i++ {
		places = append(places, f.Rows[i]-first)
	}
	outside := func(place int) bool { return place < 0 || place >= f.Scenarios }
	return f.Scenarios >= 0 && f.Scenarios < mostRows && len(places) == len(f.Rows) && !slices.ContainsFunc(places, outside)
}

// label takes those of the first and the last row, and then those of the failing ones.
func (p *Period) label(labels []string) {
	if labels == nil {
		return
	}
	p.From, p.To = labels[0], labels[1]
	labels = labels[2:]
	for c := range p.Chance {
		count := len(p.Chance[c].Rows)
		p.Chance[c].Labels = labels[:count:count]
		labels = labels[count:]
	}
}

type backtestLayout struct{}

func (backtestLayout) tasks(d Design, _ int) (tasks []task) {
	const periodsInTask = 5 // trade the cost of a file against tasks to share
	for period := range d.Periods {
		if period%periodsInTask == 0 {
			tasks = append(tasks, task{})
		}
		last := &tasks[len(tasks)-1]
		last.periods = append(last.periods, period)
		last.values = append(last.values, float64(d.Train+period*d.Every+1))
	}
	return tasks
}

func (backtestLayout) conclude(t *Table, h header) error {
	for _, s := range t.Solutions {
		unfit := func(f PeriodFailure) bool { return !f.fits(s.Period.First) }
		if s.Period == nil || len(s.Period.Chance) != len(t.Solutions[0].Chance) || slices.ContainsFunc(s.Period.Chance, unfit) {
			return errors.New("a task of the back-test is damaged: remove its tasks, and run it again")
		}
		t.Periods = append(t.Periods, *s.Period)
		t.Labels, t.KeyCells = s.Labels, s.KeyCells
	}
	for c, count := range t.Solutions[0].Chance {
		record := Record{Count: solver.Count{Name: count.Name, Group: count.Group, Risk: count.Risk}}
		var apart []bool // the outcomes of rows that share no observation
		for _, p := range t.Periods {
			record.Failures += p.Chance[c].Failures
			for _, failed := range p.Chance[c].outcomes(p.First) {
				if record.Scenarios%max(h.Overlap, 1) == 0 {
					apart = append(apart, failed)
				}
				record.Scenarios++
			}
		}
		record.Rate = float64(record.Failures) / float64(max(record.Scenarios, 1))
		record.Kupiec = estimate.Kupiec(apart, record.Risk)
		record.Christoffersen = estimate.Christoffersen(apart)
		t.Chance = append(t.Chance, record)
	}
	t.Notes = nil
	if h.Overlap > 1 {
		t.Notes = []string{fmt.Sprintf("The rows are windows that overlap, so the tests take one in %d, and each period leaves out its last %d training rows.",
			h.Overlap, h.Overlap-1)}
	}
	return nil
}

// significant is the p-value below which a test's finding is reported.
const significant = 0.05

func (backtestLayout) verdict(t *Table) string {
	all := []string{"The back-test has " + table.CountOf(len(t.Periods), "period") + "."}
	shown := t.Shown()
	for _, r := range t.Chance {
		tooOften := r.Kupiec < significant && r.Rate > r.Risk
		if tooOften || slices.Contains(shown, r.Name) && r.Scenarios > 0 {
			all = append(all, r.verdict())
		}
	}
	const mostJudged = 6
	if len(all) > mostJudged+1 {
		all = append(all[:mostJudged:mostJudged], fmt.Sprintf("The table has %d more.", len(all)-mostJudged))
	}
	unsolved, unfounded := 0, 0
	for _, p := range t.Periods {
		if p.Status != solver.Solved {
			unsolved++
		}
		if p.Status != solver.Solved && !p.Kept {
			unfounded++
		}
	}
	if unsolved > 0 {
		all = append(all, fmt.Sprintf("No decisions were found for %s; each kept the last that were found, if any.", table.CountOf(unsolved, "period")))
	}
	if unfounded > 0 {
		all = append(all, fmt.Sprintf("For %s there were none to keep, so the failures there are those of the point at which the search gave up.",
			table.CountOf(unfounded, "period")))
	}
	return sentences(all...)
}

func (r Record) verdict() string {
	judgement := "which agrees with"
	if r.Kupiec < significant && r.Rate > r.Risk {
		judgement = "significantly more than"
	} else if r.Kupiec < significant {
		judgement = "significantly less than"
	}
	text := fmt.Sprintf("%q failed in %s of %s rows, %s the allowed %s (Kupiec's p = %s).",
		r.Name, table.Percent(r.Rate), table.Count(r.Scenarios), judgement, table.Level(r.Risk), table.Digits(r.Kupiec, 2))
	if r.Christoffersen < significant {
		text += fmt.Sprintf(" Its failures depend on one another (Christoffersen's p = %s), so that test is too sure of itself.", table.Digits(r.Christoffersen, 2))
	}
	return text
}

func (backtestLayout) tables(t *Table) table.Tables {
	const mostListed = 24 // of the latest periods, and of earlier ones that were not solved
	var records, periods table.Table
	for _, r := range t.Chance {
		var row line
		row.add("constraint", r.Name)
		row.add("allowed", table.Level(r.Risk))
		row.add("failures", failuresOf(r.Count))
		row.add("failure level", rateOf(r.Count))
		row.add("Kupiec's p", table.Digits(r.Kupiec, 2))
		row.add("Christoffersen's p", table.Digits(r.Christoffersen, 2))
		row.addTo(&records)
	}
	for i, p := range t.Periods {
		if i < len(t.Periods)-mostListed && (p.Status == solver.Solved || len(periods.Rows) == mostListed) {
			periods.Notes = []string{"Some earlier periods are left out. The study's table has them all."}
			continue
		}
		p.line(t.objectiveLabel()).addTo(&periods)
	}
	return table.Tables{records, periods}
}

func (p Period) line(objective string) *line {
	row := new(line)
	row.add("rows", table.Count(p.First)+" to "+table.Count(p.Last))
	if p.From != "" {
		row.add("from", p.From)
	}
	status := string(p.Status)
	if p.Kept {
		status += ", so kept"
	}
	row.add("status", status)
	failures := 0
	for _, own := range p.Chance {
		failures += own.Failures
	}
	row.add("failures", failures)
	row.add("realised "+objective, p.Objective)
	return row
}
