package work

import (
	"cmp"

	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study"
)

// An enumerable model, as that of SMPS files is, can list its scenarios with their probabilities. See smps.Model.All.
type enumerable interface {
	All(most int) (solver.Model, solver.Source)
}

// enumerated returns the model and the options for all scenarios, if there are no more of those than would be drawn.
func (j *Job) enumerated() (solver.Model, study.Options) {
	const usuallyDrawn = 100_000
	o := j.Options
	model, ok := j.Model.(enumerable)
	if !ok || o.Data != nil {
		return j.Model, o
	}
	weighed, all := model.All(cmp.Or(o.Scenarios, usuallyDrawn))
	if weighed == nil {
		return j.Model, o
	}
	o.Data, o.Scenarios, o.Fresh, o.Sampling = all, 0, 0, ""
	o.Split.None = true
	return weighed, o
}

// HasScenarios reports whether there are any to solve on, without drawing them.
func (j *Job) HasScenarios() bool {
	_, o := j.enumerated()
	return o.Data != nil
}
