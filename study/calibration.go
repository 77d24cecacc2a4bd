package study

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/estimate"
	"github.com/chancery-opt/chancery/study/internal/margin"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// A Calibration says how the chance constraints were tightened, so that they fail on new rows as often as their risks allow.
//
// The problem is solved without each of some folds of the rows, and each held-out row is scored by how far the constraint
// would have to be tightened for it to hold. The rank of those scores sets the tightening. Since the answer is then
// solved on all rows, and so is not one that was scored, its failure level is approximate.
type Calibration struct {
	Method string `json:"method"`
	// Calibrated is false if the rows could not show the risks. The decisions are then the plain ones.
	Calibrated bool `json:"calibrated"`
	// Confidence is that with which all failure levels are about within their risks. At 0, their expected values are.
	Confidence float64    `json:"confidence,omitempty"`
	Chance     []Forecast `json:"chance,omitempty"`
	// Plain is the objective without calibration, and Cost how much worse it is with it.
	Plain float64 `json:"plain_objective"`
	Cost  float64 `json:"cost"`
	// RowsNeeded is the number of rows that it would take, if there are too few.
	RowsNeeded int `json:"rows_needed,omitempty"`
	// Block is the number of neighbouring rows that counted as one, if the rows are not independent.
	Block float64 `json:"block,omitempty"`
}

// A Forecast is a chance constraint's failure level on new rows, as the folds estimate it, with a 95% interval.
type Forecast struct {
	Name  string  `json:"name"`
	Risk  float64 `json:"risk"`
	Rate  float64 `json:"rate"`
	Lower float64 `json:"lower"`
	Upper float64 `json:"upper"`
}

// calibrationFolds each train on nine tenths of the rows, so their answers are nearly as good as the final one.
const calibrationFolds = 10

// A calibrator is the policy that tightens by the scores of held-out rows. See package margin.
type calibrator struct {
	trial   *trial
	aim     margin.Aim
	folds   int
	ordered bool

	plain *Solution
	width float64 // of the smoothing, or 0 for shifted margins
	// relaxed says that whole quantities are still taken as continuous. They are made whole once the levels are found.
	relaxed bool
	shape   margin.Shape
	levels  []float64
	scored  *scoring // the last, or nil
	rounds  int
	answer  *Solution
	// refusal says why there is no answer, and needed is the rows that would give one.
	refusal string
	needed  int
}

func newCalibrator(t *trial) (*calibrator, error) {
	switch {
	case len(t.test.Spec.Chance) == 0:
		return nil, remedy.Unsupported("calibration tightens chance constraints, and the problem has none")
	case t.Sampling == pipeline.Importance, t.data != nil && t.data.Importance != "":
		return nil, remedy.Unsupported("calibration needs rows as they came, and importance sampling draws them for one answer: leave out one of the two")
	case recourse.Of(t.test.Model) != nil && recourse.Of(t.test.Model).HasWholeRecourse():
		return nil, remedy.Unsupported("calibration needs a recourse that is continuous: make it so, or ask for a confidence without calibration")
	case t.data != nil && t.data.Resampled > 0:
		return nil, remedy.Unsupported("no calibration can be made: %w. Give the data from before the bootstrap", errResampled)
	}
	c := &calibrator{trial: t, aim: margin.Aim{Block: 1}, folds: cmp.Or(t.Split.Folds, calibrationFolds), ordered: t.Split.Ordered}
	if t.Confidence > 0 { // for all constraints at once
		c.aim.Confidence = 1 - (1-t.Confidence)/float64(len(t.test.Spec.Chance))
	}
	t.clock.expect(2 + c.folds - t.Split.Folds)
	t.plainRows = true
	t.Split.Folds = 0
	t.Split.None = t.Split.Holdout == 0
	return c, nil
}

func (c *calibrator) solveFirst(ctx context.Context, t *trial) (solution *Solution, err error) {
	solution, c.aim.Block, err = t.solveOnIndependent(ctx, "calibration")
	return solution, err
}

func (c *calibrator) tighten(ctx context.Context, t *trial, plain Solution) (*Solution, error) {
	c.plain = &plain
	c.width = c.chooseWidth()
	var unscored []margin.Scores
	for i := range plain.Chance {
		unscored = append(unscored, margin.EqualScores(c.rowsOf(i)))
	}
	if c.suffice(unscored) {
		if err := t.steer(ctx, &plain, c.next); err != nil {
			return nil, err
		}
	}
	result := &Calibration{Method: c.describe(), Confidence: t.Confidence, Plain: plain.Objective, RowsNeeded: c.needed}
	if c.aim.Block > 1 {
		result.Block = c.aim.Block
	}
	if c.answer == nil {
		plain.Calibration = result
		plain.Status = solver.Stopped
		plain.Message = "No calibrated decisions were found: " + c.refusal + " These decisions are the plain ones."
		return &plain, nil
	}
	reached, err := c.reached(ctx, c.shape, c.answer, c.scored.levels)
	if err != nil {
		return nil, err
	}
	for i, chance := range t.test.Spec.Chance {
		if c.rowsOf(i) == 0 {
			result.Chance = append(result.Chance, Forecast{Name: chance.Name, Risk: chance.Risk, Upper: 1})
			continue
		}
		rate, rows := c.scored.scores[i].FailureLevel(reached[i], c.aim.Block)
		own := Forecast{Name: chance.Name, Risk: chance.Risk, Rate: rate}
		own.Lower, own.Upper = estimate.ShareInterval(rate, rows, c.aim.Block)
		result.Chance = append(result.Chance, own)
	}
	result.Calibrated = true
	result.Cost = t.cost(&plain, c.answer)
	solution := c.answer
	solution.inherit(&plain)
	solution.Calibration = result
	// The plain answer's bound and history say nothing of this one.
	solution.Bound = nil
	solution.History = nil
	maps.DeleteFunc(solution.Prices, func(name string, _ float64) bool { // smoothing has constraints of its own
		return !slices.ContainsFunc(t.test.Spec.Constraints, func(c solver.Constraint) bool { return c.Name == name })
	})
	solution.Message = "All constraints hold on these scenarios. " + solution.Caveat()
	return solution, nil
}

// rowsOf is the number of training rows that a constraint counts. A group that has none is left as it is, and has been warned of.
func (c *calibrator) rowsOf(constraint int) int {
	if c.trial.test.Spec.Chance[constraint].Split {
		return c.plain.Chance[constraint].Scenarios
	}
	return c.trial.train.Len()
}

func (c *calibrator) review(t *trial, solution *Solution) {}

func (c *calibrator) describe() string {
	shape, folds := "shifted", "random folds"
	if c.width > 0 {
		shape = "smoothed"
	} else if recourse.Of(c.trial.test.Model) != nil {
		shape = "stretched"
	}
	if c.inBlocks() {
		folds = "stretches of rows"
	}
	return fmt.Sprintf("%s margins, tightened by conformal scores on %d %s", shape, c.folds, folds)
}

func (c *calibrator) inBlocks() bool { return c.ordered || c.aim.Block > 1 }

// chooseWidth returns 0 where smoothing would gain little, or would lose the engine where that is needed.
func (c *calibrator) chooseWidth() float64 {
	const (
		// With so many failures allowed for each decision, the plain shape follows no noise.
		ampleFailures = 25
		// Smoothed constraints are dense, and each takes a pass for its gradient.
		mostDecisions, mostConstraints = 200, 24
	)
	t := c.trial
	spec, decisions := t.test.Spec, len(c.plain.X())
	composition := compositionOf(t.test.Model)
	failures := math.Inf(1)
	for _, chance := range spec.Chance {
		failures = min(failures, chance.Risk*float64(t.train.Len())/float64(decisions))
	}
	switch method := cmp.Or(t.Solver.Method, solver.Auto); {
	case method != solver.Auto && method != solver.Smooth:
	case failures >= ampleFailures, hasGroups(spec), spec.Recourse != nil:
	case decisions > mostDecisions || len(spec.Chance) > mostConstraints:
	case t.train.Len()*margin.CountParts(spec) > margin.MostValues:
	case c.plain.Engine != "" && slices.ContainsFunc(spec.Decisions, isChoice):
	case composition.Equivalent != nil && len(composition.Equivalent.Spec().Chance) > len(spec.Chance):
	default:
		return margin.Widest / math.Cbrt(max(failures, 1))
	}
	return 0
}

// isChoice tells a whole decision with a few values, such as a yes or no, from a quantity that can be rounded.
func isChoice(d solver.Decision) bool {
	const fewValues = 4
	bounded := len(d.Min) > 0 && len(d.Max) > 0
	return d.Integer && bounded && slices.Max(d.Max)-slices.Min(d.Min) < fewValues
}

func (c *calibrator) newShape(ctx context.Context, train *rows.Set, x []float64) (margin.Shape, error) {
	s := c.trial.test.On(train)
	if c.width > 0 {
		return margin.Smoothed(ctx, s, x, c.width)
	}
	if recourse.Of(s.Model) != nil {
		return margin.Stretched(ctx, s)
	}
	return margin.Shifted(ctx, s, x)
}

// stepFrom is the solve of a shape at the present levels.
func (c *calibrator) stepFrom(shape margin.Shape, last *Solution) *step {
	settings := c.trial.Solver
	settings.Start = nil
	settings.Warm = &last.Result
	settings.Progress = func(solver.Step) {}
	model := shape.Model(c.levels)
	if c.width > 0 { // which has no chance constraint
		settings.Risk = 0
		settings.Risks = nil
	}
	if c.relaxed {
		model = margin.Relaxed(model)
	}
	return &step{model: model, settings: settings}
}

// next begins with a solve at the level 0. It then scores the rows and solves at their level, and repeats that if it must.
func (c *calibrator) next(ctx context.Context, last *Solution) (_ *step, err error) {
	const mostRounds = 3
	if c.shape == nil {
		return c.begin(ctx)
	}
	if last.Status != solver.Solved && c.width > 0 {
		c.width = 0
		return c.begin(ctx)
	}
	if last.Status != solver.Solved {
		c.refusal = "the constraints cannot be tightened as far as new rows would need, within the bounds and the other constraints."
		return nil, nil
	}
	if c.scored != nil {
		settled, err := c.settled(ctx, last)
		switch {
		case err != nil:
			return nil, err
		case settled && c.relaxed:
			whole, err := c.dive(ctx, last)
			c.relaxed = false
			if whole == nil {
				return c.stepFrom(c.shape, last), err // the solver's own search
			}
			return c.next(ctx, whole)
		case settled:
			c.answer = last
			return nil, nil
		case c.rounds == mostRounds:
			c.refusal = "tightening does not make the held-out rows hold. A margin that stays the same wherever it holds does not show how near " +
				"a row is to failing: write the condition with a quantity that goes on rising."
			return nil, nil
		}
	}
	c.rounds++
	c.relaxed = c.relaxes()
	c.scored, err = c.score(ctx, last)
	if err != nil || !c.setLevels() {
		return nil, err
	}
	return c.stepFrom(c.shape, last), nil
}

// settled reports whether an answer meets the problem as it was asked, and the last scores still speak for it.
func (c *calibrator) settled(ctx context.Context, answer *Solution) (bool, error) {
	const tolerated = 0.3 // deviations, which are small beside the error of a rank on few rows
	holds, err := c.recount(ctx, answer)
	if err != nil {
		return false, err
	}
	if rounded := c.relaxes() && !c.relaxed; rounded && holds { // from one that was settled
		return true, nil
	}
	drift, responds, err := c.scored.drift(ctx, c, answer)
	return holds && responds && (drift <= tolerated || c.rounds > 1), err
}

func (c *calibrator) relaxes() bool { return c.width > 0 && wholePlaces(c.trial.test.Spec) != nil }

func (c *calibrator) begin(ctx context.Context) (_ *step, err error) {
	c.levels = make([]float64, len(c.plain.Chance))
	c.scored = nil
	c.rounds = 0
	c.relaxed = c.relaxes()
	c.shape, err = c.newShape(ctx, c.trial.train, c.plain.X())
	if err != nil {
		return nil, err
	}
	if c.width == 0 && c.plain.Status == solver.Solved { // which is the answer at the level 0
		return c.next(ctx, c.plain)
	}
	return c.stepFrom(c.shape, c.plain), nil
}

// setLevels reports whether the scores give a level for every constraint.
func (c *calibrator) setLevels() bool {
	if !c.suffice(c.scored.scores) {
		return false
	}
	c.levels = slices.Clone(c.levels)
	for i, chance := range c.trial.test.Spec.Chance {
		if c.rowsOf(i) == 0 {
			continue
		}
		level := max(c.scored.scores[i].Level(c.aim, chance.Risk), c.scored.least[i])
		if math.IsInf(level, 1) || math.IsNaN(level) {
			c.refusal = fmt.Sprintf("%q fails in too many rows that no tightening changes.", chance.Name)
			return false
		}
		if !math.IsInf(level, -1) {
			c.levels[i] = level
		}
	}
	return true
}

// suffice reports whether there are rows enough for each risk. It takes the scores of each constraint.
func (c *calibrator) suffice(scores []margin.Scores) bool {
	// Dependent rows may be worth so many times too few, since that length of block is itself cautious.
	const mostExtrapolated = 3
	const rounding = 1e-9
	independent := margin.Aim{Confidence: c.aim.Confidence, Block: 1}
	growth, risk := 0.0, 1.0
	var small []string // groups
	for i, chance := range c.trial.test.Spec.Chance {
		if c.rowsOf(i) == 0 {
			continue
		}
		own := max(scores[i].Growth(independent, chance.Risk), scores[i].Growth(c.aim, chance.Risk)/mostExtrapolated)
		if chance.Split && own > 1+rounding {
			small = append(small, fmt.Sprintf("%q (%s)", chance.Name, table.Count(c.rowsOf(i))))
		}
		growth = max(growth, own)
		risk = min(risk, chance.Risk)
	}
	const windowsApart = 4 // so that a fold has rows left that share nothing with its own
	growth = max(growth, windowsApart*float64(c.trial.train.Gap())/float64(c.trial.train.Len()))
	if growth <= 1+rounding {
		return true
	}
	if c.aim.Block > 1 || c.trial.test.Spec.Weights != "" { // whose worth differs from sample to sample
		growth *= 2
	}
	total := c.trial.train.Len()
	c.needed = int(math.Ceil(growth*float64(total) - rounding))
	if held := c.trial.Split.Holdout; held > 0 {
		c.needed = int(math.Ceil(float64(c.needed+1) / (1 - held)))
		total = c.trial.data.Len()
	}
	asked := "a risk of " + table.Level(risk)
	if c.trial.Confidence > 0 {
		asked += " with " + table.Level(c.trial.Confidence) + " confidence"
	}
	c.refusal = fmt.Sprintf("%s takes about %s rows, and there are %s.", asked, table.Count(c.needed), table.Count(total))
	if small != nil {
		c.refusal += " Too few of them belong to " + table.ListSome(small) + "."
	}
	if c.aim.Block > 1 {
		c.refusal += fmt.Sprintf(" Each resembles its neighbours, so that about %s count as one.", table.Digits(c.aim.Block, 2))
	}
	return false
}

// recount gives an answer its failures in the problem as it was asked, and reports whether it meets that.
func (c *calibrator) recount(ctx context.Context, answer *Solution) (holds bool, err error) {
	s := c.trial.test.On(c.trial.train)
	tallies, err := estimate.Count(ctx, s, s.All(), estimate.FailuresOnly(answer.X()))
	if err != nil {
		return false, err
	}
	answer.Chance = nil
	for i := range s.Spec.Chance {
		level, _ := newLevel(s, tallies[0], i, 1)
		answer.Chance = append(answer.Chance, level.Count)
	}
	if c.relaxed {
		s = s.Of(margin.Relaxed(s.Model))
	}
	return s.Spec.Unmet(answer.X(), answer.Chance) == "", nil
}
