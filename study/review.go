package study

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
	"github.com/chancery-opt/chancery/study/internal/scan"
)

// A Revision is what a newer download says of an earlier solution, and the solution that takes its place.
type Revision struct {
	// Seen and Unseen count the rows that the earlier solution was and was not trained on.
	Seen   int `json:"seen"`
	Unseen int `json:"unseen"`
	// New are the unseen rows that the earlier data did not have. The rest were held out from its training.
	New Stretch `json:"new"`
	// Altered are those of the new rows that lie between earlier ones in time: their values were revised, or they fill a gap.
	Altered Stretch `json:"altered"`
	// Gone counts the rows of the earlier training that the data no longer has.
	Gone int `json:"gone"`
	// Validation is that of the earlier decisions on the unseen rows. It is nil if there are none.
	Validation *Validation `json:"validation"`
	// Shifts are the random values that are significantly different in the new rows, from the clearest.
	Shifts []Shift `json:"shifts"`
	// Solution is solved on all rows, and Moves are its differences from the earlier one.
	Solution         *Solution `json:"solution"`
	Moves            []Move    `json:"moves"`
	EarlierObjective *float64  `json:"earlier_objective,omitempty"`
	Warnings         []string  `json:"warnings,omitempty"`

	compared bool // there were rows enough to look for shifts
}

// A Stretch is some rows of the data.
type Stretch struct {
	Count int `json:"count"`
	// Rows lists first and last rows of runs, counted from 1. From and To are the labels of the earliest and the latest.
	Rows [][2]int `json:"rows,omitempty"`
	From string   `json:"from,omitempty"`
	To   string   `json:"to,omitempty"`
}

func stretchOf(set *rows.Set) (s Stretch) {
	if set.Len() > 0 {
		s = Stretch{Count: set.Len(), Rows: runsOf(set)}
		s.From, s.To = firstAndLast(set)
	}
	return s
}

// Review validates an earlier solution on those rows of options.Data that it has not seen, looks for changes in the data,
// and solves again on all rows. Unless the options say otherwise, it keeps the earlier risks, and calibrates if the earlier solution
// was calibrated or certified. The model is the one of the earlier solution: the new solve has that solution as its previous one.
func Review(ctx context.Context, model solver.Model, earlier *Solution, options Options) (*Revision, error) {
	if options.Data == nil {
		return nil, remedy.Unsupported("a review needs the newer rows: give them with %s", remedy.Data)
	}
	if options.Split.Holdout != 0 || options.Split.Folds != 0 {
		return nil, remedy.Unsupported("a review solves again on all rows, so it holds none out")
	}
	v, err := options.newValidator(model, rows.Of(options.Data), pipeline.Validation)
	if err != nil {
		return nil, err
	}
	x, _, err := earlier.bind(&v.Scan, options.Solver)
	if err != nil {
		return nil, err
	}
	r := &Revision{Shifts: []Shift{}, Moves: []Move{}}
	if earlier.Status != "" {
		r.EarlierObjective = new(earlier.Objective)
	}
	if err := r.lookBack(ctx, v.Scan, earlier, options); err != nil {
		return nil, err
	}
	if err := r.warnOfCopies(ctx, v.Scan); err != nil {
		return nil, err
	}
	next, err := earlier.Next(model)
	if err != nil {
		return nil, err
	}
	r.Solution, err = Run(ctx, next, r.asBefore(earlier, v.Spec, options))
	if err != nil {
		return nil, err
	}
	now, err := r.Solution.For(v.Spec)
	if err != nil {
		return nil, err
	}
	r.Moves = append(r.Moves, moves(v.Spec, x, now)...)
	return r, nil
}

// warnOfCopies is for downloads that overlap, and were given together.
func (r *Revision) warnOfCopies(ctx context.Context, on scan.Scan) error {
	if !on.Rows.Observed() {
		return nil
	}
	copies, err := on.Rows.Slice(0, examinedForCopies).FindCopies(ctx, on.Spec.Columns)
	if copies.Count > 0 {
		r.Warnings = append(r.Warnings, copiesWarning(copies, "the new answer counts them again: if two downloads overlap, give each row once"))
	}
	return err
}

// asBefore returns the options for a solve on all rows that asks as much as the earlier one did.
func (r *Revision) asBefore(earlier *Solution, spec solver.Spec, o Options) Options {
	o.Split.None = true
	o.By = ""
	o.Solver.Risk = 0
	o.Solver.Risks = map[string]float64{}
	for _, chance := range spec.Chance { // which binding has given the earlier risks
		o.Solver.Risks[chance.Name] = chance.Risk
	}
	if c := earlier.Calibration; c != nil {
		o.Calibrate = true
		o.Confidence = cmp.Or(o.Confidence, c.Confidence)
	}
	if g := earlier.Guarantee; g != nil {
		o.Confidence = cmp.Or(o.Confidence, g.Confidence)
		r.Warnings = append(r.Warnings, "a certificate needs rows to be held out, so the new decisions are calibrated with its confidence, which is approximate")
	}
	o.Calibrate = o.Calibrate || o.Confidence > 0
	return o
}

// lookBack tells the rows apart, and judges the earlier decisions.
func (r *Revision) lookBack(ctx context.Context, on scan.Scan, earlier *Solution, options Options) error {
	unseen, fresh, err := earlier.tellRows(ctx, on)
	if err != nil {
		return err
	}
	known := on.Rows.Without(fresh)
	altered := on.Rows.Between(known)
	r.Seen, r.Unseen = on.Len()-unseen.Len(), unseen.Len()
	r.New, r.Altered = stretchOf(fresh), stretchOf(altered)
	switch {
	case earlier.Training == nil || earlier.Training.Rows == "" && earlier.Training.Plan == nil && r.Seen == 0:
		r.Warnings = append(r.Warnings, "the solution has no record of its training rows, so all rows are taken to be new; any that it was trained on flatter it")
	case earlier.Training.Plan == nil:
		r.Gone = max(earlier.Scenarios-r.Seen, 0)
	}
	if unseen.Len() == 0 {
		return nil
	}
	forgetful := *earlier
	forgetful.Training = nil
	r.Validation, err = Validate(ctx, on.Model, &forgetful, Options{Data: unseen, By: options.By, Solver: options.Solver, Progress: options.Progress})
	if err != nil {
		return err
	}
	return r.findShifts(ctx, on, known, fresh.Without(altered))
}

// tellRows returns the rows of a scan that the solution was not trained on, and those of them that its data did not have.
func (s *Solution) tellRows(ctx context.Context, on scan.Scan) (unseen, fresh *rows.Set, err error) {
	if s.Training == nil {
		return on.Rows, on.Rows, nil
	}
	seen, err := s.findSeen(ctx, on)
	if err != nil {
		return nil, nil, err
	}
	if seen.Count > 0 && seen.Others != nil {
		fresh, err = s.freshAmong(ctx, on, seen.Others)
		return seen.Others, fresh, err
	}
	// Without a record of each row, the earlier data can still be recognised as the start of this.
	length, _, _ := strings.Cut(s.Training.Fingerprint, ":")
	if size, _ := strconv.Atoi(length); size > 0 && size <= on.Len() {
		start, err := identify(on.Spec, on.Rows.Slice(0, size))
		if err != nil {
			return nil, nil, err
		}
		if start.Fingerprint == s.Training.Fingerprint {
			return on.Rows.Where(func(row int) bool { return row >= size || s.wasHeldOut(row) }), on.Rows.Slice(size, on.Len()), nil
		}
	}
	if seen.Count > 0 {
		return nil, nil, errors.New("the solution was trained on too many rows to know each of them, and the data neither starts with those nor leaves them out: " +
			"give the earlier rows and then the new ones, or only the new ones")
	}
	return on.Rows, on.Rows, nil
}

// freshAmong leaves out of the unseen rows those that were held out.
func (s *Solution) freshAmong(ctx context.Context, on scan.Scan, unseen *rows.Set) (*rows.Set, error) {
	if s.Training.Rows == "" { // and yet some were seen, so the data is the same
		return unseen.Slice(0, 0), nil
	}
	memory, err := rows.ParseMemory(s.Training.Rows)
	if err != nil {
		return nil, err
	}
	known, err := memory.OfAll().Find(ctx, on.Rows, rows.Layout{Columns: on.Spec.Columns, Orders: on.Orders})
	if err != nil || known.Others == nil {
		return unseen, err
	}
	return unseen.Within(known.Others), nil
}

// Verdict is the outcome in plain words.
func (r *Revision) Verdict() string {
	earlier := ""
	if r.Validation != nil {
		earlier = fmt.Sprintf("On the %s that the earlier decisions were not trained on: %s", table.CountOf(r.Unseen, "row"), r.Validation.Verdict())
	}
	return sentences(r.describeRows(), earlier, r.describeShifts(), r.describeAnswer())
}

func (s Stretch) String() string {
	const mostRuns = 4
	text := "rows " + listRuns(s.Rows, mostRuns, "…")
	switch {
	case s.Count == 1 && s.From != "":
		return fmt.Sprintf("row %d, %s", s.Rows[0][0], s.From)
	case s.Count == 1:
		return fmt.Sprint("row ", s.Rows[0][0])
	case s.From != "":
		return fmt.Sprintf("%s, from %s to %s", text, s.From, s.To)
	}
	return text
}

func (r *Revision) describeRows() string {
	total := table.CountOf(r.Seen+r.Unseen, "row")
	if r.New.Count == 0 {
		return fmt.Sprintf("Nothing is new among the %s.", total)
	}
	text := fmt.Sprintf("New among the %s: %s (%v).", total, table.Count(r.New.Count), r.New)
	if r.Altered.Count > 0 {
		text += fmt.Sprintf(" The past has changed in %s (%v), by revised values or by rows put in between the earlier ones.",
			table.CountOf(r.Altered.Count, "row"), r.Altered)
	}
	return text
}

func (r *Revision) describeShifts() string {
	var names []string
	for _, shift := range r.Shifts {
		names = append(names, fmt.Sprintf("%s (%s)", shift.Name, shift.Change))
	}
	switch {
	case names != nil:
		return "The data have changed: the new rows differ from the earlier ones in " + table.ListSome(names) + "."
	case r.compared:
		return "The new rows show no significant change from the earlier ones."
	case r.New.Count > r.Altered.Count:
		return "There are too few earlier or new rows here to tell whether the data have changed."
	}
	return ""
}

func (r *Revision) describeAnswer() string {
	switch s := r.Solution; {
	case s.Status != solver.Solved:
		return "There is no new answer. " + s.Message
	case len(r.Moves) == 0:
		return "Solved again on all rows, the decisions stay as they are."
	case r.EarlierObjective == nil:
		return fmt.Sprintf("Solved again on all rows, the objective is %s.", table.Number(s.Objective))
	default:
		return fmt.Sprintf("Solved again on all rows, the objective moves from %s to %s.", table.Number(*r.EarlierObjective), table.Number(s.Objective))
	}
}

func (r *Revision) tables() table.Tables {
	facts := table.Table{Title: r.Verdict()}
	facts.Add("seen in training", r.Seen)
	facts.Add("unseen", r.Unseen)
	if held := r.Unseen - r.New.Count; held > 0 {
		facts.Add("of those, held out before", held)
	}
	if r.Gone > 0 {
		facts.Add("training rows no longer there", r.Gone)
	}
	tables := table.Tables{facts, remarks(r.Warnings, nil)}
	if r.Validation != nil {
		earlier := r.Validation.tables()
		earlier[0].Title = "The earlier decisions, on the unseen rows"
		tables = append(tables, earlier...)
	}
	answer := r.Solution.tables()
	answer[0].Title = "The new answer. " + answer[0].Title
	return slices.Concat(tables, table.Tables{shiftsTable(r.Shifts)}, answer, table.Tables{movesTable(r.Moves, "earlier", "new")})
}

// String is a few short tables.
func (r *Revision) String() string { return r.tables().String() }

// HTML is the same tables, for a notebook.
func (r *Revision) HTML() string { return r.tables().HTML() }
