package highs

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"
)

// A Status is how a solve ended.
type Status int

// The statuses.
const (
	Optimal Status = iota // to the gap that was asked for
	Infeasible
	Unbounded // or, where HiGHS cannot tell, perhaps infeasible
	Stopped   // by the limit on nodes, or by the context
)

// A Solution is what a solve found.
type Solution struct {
	Status    Status
	X         []float64 // nil if no feasible point is known
	Objective float64
	Bound     float64   // no point costs less
	Duals     []float64 // of an LP: the rise in the objective for each unit that a row's bound rises
}

// Effort steers a mixed-integer solve. It is counted in nodes and not in seconds, so a rerun gives the same answer.
type Effort struct {
	Nodes int // 0 for no limit
	Gap   float64
	Start []float64 // a feasible point, or nil
	// Light leaves out the costlier heuristics and restarts, which do not pay in one of many small solves.
	Light bool
}

// ErrFailed is wrapped by the error for a programme that HiGHS refuses or cannot solve.
var ErrFailed = errors.New("the LP engine failed")

// Of highs_c_api.h.
const (
	statusError                                = -1
	modelEmpty, modelOptimal, modelInfeasible  = 6, 7, 8
	modelUnboundedOrInfeasible, modelUnbounded = 9, 10
	modelTimeLimit                             = 13
	modelSolutionLimit, modelInterrupt         = 16, 17
	simplexInterrupt, mipInterrupt             = 1, 6
	dualSimplex, primalSimplex                 = 1, 4
	solutionFeasible                           = 2
)

// Tolerance is how far a row may be missed, in the units of its terms.
const Tolerance = 1e-9

var contexts sync.Map // of running solves, by instance

// Interrupted reports whether the solve with this callback data should stop.
func Interrupted(data uintptr) bool {
	ctx, ok := contexts.Load(data)
	return ok && ctx.(context.Context).Err() != nil
}

// An instance is a programme as HiGHS has it.
type instance struct {
	api     *API
	handle  uintptr
	columns []Column
	rows    []sentRow
	weight  float64 // of the objective
	refused bool
}

type sentRow struct{ lower, upper, scale float64 }

func (l *Library) newInstance() *instance {
	in := l.newUninterrupted()
	in.api.SetCallback(in.handle, Callback(), in.handle)
	in.api.StartCallback(in.handle, simplexInterrupt)
	in.api.StartCallback(in.handle, mipInterrupt)
	return in
}

func (l *Library) newUninterrupted() *instance {
	in := &instance{api: &l.API, handle: l.API.Create()}
	api, h := in.api, in.handle
	api.SetBoolOptionValue(h, "output_flag", 0)
	api.SetIntOptionValue(h, "threads", 1)
	api.SetDoubleOptionValue(h, "primal_feasibility_tolerance", Tolerance)
	api.SetDoubleOptionValue(h, "small_matrix_value", 1e-12) // the least that it allows
	return in
}

func (in *instance) close() { in.api.Destroy(in.handle) }

func (in *instance) check(status int32) { in.refused = in.refused || status == statusError }

func (in *instance) deleteRows(numbers []int32) {
	if sent, _ := slices.BinarySearch(numbers, int32(len(in.rows))); sent > 0 {
		in.check(in.api.DeleteRowsBySet(in.handle, int32(sent), numbers))
		in.rows = Without(in.rows, numbers[:sent])
	}
}

// sendColumns passes on those that are new or have changed.
func (in *instance) sendColumns(p *Program) {
	if in.weight == 0 {
		var costs span
		for j := range p.Columns {
			costs.add(p.Columns[j].Cost * p.Columns[j].unit())
		}
		in.weight = costs.scale()
	}
	var (
		changed            []int32
		cost, lower, upper []float64
	)
	for j := range p.Columns {
		if c := &p.Columns[j]; j >= len(in.columns) || *c != in.columns[j] {
			unit := c.unit()
			cost, lower, upper = append(cost, c.Cost*unit*in.weight), append(lower, c.Lower/unit), append(upper, c.Upper/unit)
			if j < len(in.columns) {
				changed = append(changed, int32(j))
			}
		}
	}
	n := len(changed)
	if n > 0 {
		in.check(in.api.ChangeColsCostBySet(in.handle, int32(n), changed, cost))
		in.check(in.api.ChangeColsBoundsBySet(in.handle, int32(n), changed, lower, upper))
	}
	if len(cost) > n {
		in.check(in.api.AddCols(in.handle, int32(len(cost)-n), cost[n:], lower[n:], upper[n:], 0, nil, nil, nil))
	}
	in.columns = append(in.columns[:0], p.Columns...)
	in.check(in.api.ChangeObjectiveOffset(in.handle, p.Offset*in.weight))
}

// sendRows passes on those that are new or have changed.
func (in *instance) sendRows(p *Program) {
	var (
		changed, starts, index []int32
		lower, upper, values   []float64
	)
	for i := range p.Rows {
		switch r := &p.Rows[i]; {
		case i >= len(in.rows):
			var sizes span
			starts, index = append(starts, int32(len(index))), append(index, r.Index...)
			for k, j := range r.Index {
				values = append(values, r.Values[k]*p.Columns[j].unit())
				sizes.add(values[len(values)-1])
			}
			in.rows = append(in.rows, sentRow{scale: sizes.scale()})
			for k := len(values) - len(r.Index); k < len(values); k++ {
				values[k] *= in.rows[i].scale
			}
		case r.Lower != in.rows[i].lower || r.Upper != in.rows[i].upper:
			changed = append(changed, int32(i))
		default:
			continue
		}
		sent := &in.rows[i]
		sent.lower, sent.upper = p.Rows[i].Lower, p.Rows[i].Upper
		lower, upper = append(lower, sent.lower*sent.scale), append(upper, sent.upper*sent.scale)
	}
	n := len(changed)
	if n > 0 {
		in.check(in.api.ChangeRowsBoundsBySet(in.handle, int32(n), changed, lower, upper))
	}
	if len(starts) > 0 {
		in.check(in.api.AddRows(in.handle, int32(len(starts)), lower[n:], upper[n:], int32(len(index)), starts, index, values))
	}
}

func (in *instance) run(ctx context.Context) (Status, error) {
	if in.refused {
		return 0, fmt.Errorf("%w: it refuses the problem's numbers, which may be too far apart in size", ErrFailed)
	} else if ctx.Err() != nil {
		return Stopped, nil
	}
	contexts.Store(in.handle, ctx)
	defer contexts.Delete(in.handle)
	var status int32
	// A basis that has gone bad is mended by starting afresh, and what the dual method cannot decide the primal often can.
	defer in.api.SetIntOptionValue(in.handle, "simplex_strategy", dualSimplex)
	for _, strategy := range []int32{dualSimplex, dualSimplex, primalSimplex} {
		in.api.SetIntOptionValue(in.handle, "simplex_strategy", strategy)
		in.api.Run(in.handle)
		switch status = in.api.GetModelStatus(in.handle); status {
		case modelOptimal, modelEmpty:
			return Optimal, nil
		case modelInfeasible:
			return Infeasible, nil
		case modelUnbounded, modelUnboundedOrInfeasible:
			return Unbounded, nil
		case modelTimeLimit, modelSolutionLimit, modelInterrupt:
			return Stopped, nil
		}
		in.api.ClearSolver(in.handle)
		in.api.SetStringOptionValue(in.handle, "presolve", "off")
	}
	return 0, fmt.Errorf("%w with model status %d: the problem's numbers may be too far apart in size", ErrFailed, status)
}

// runOrAbandon leaves a MILP to close itself if it does not stop soon after ctx ends, as some of its phases ask for no callback.
func (in *instance) runOrAbandon(ctx context.Context) (_ Status, abandoned bool, _ error) {
	const patience = time.Second
	var (
		status Status
		err    error
	)
	done := make(chan struct{})
	go func() {
		status, err = in.run(ctx)
		close(done)
	}()
	select {
	case <-done:
		return status, false, err
	case <-ctx.Done():
	}
	select {
	case <-done:
		return status, false, err
	case <-time.After(patience):
		go func() {
			<-done
			in.close()
		}()
		return Stopped, true, nil
	}
}

// read fills in the point and the duals.
func (in *instance) read(p *Program, s *Solution) {
	s.X, s.Duals = make([]float64, len(in.columns)), make([]float64, len(in.rows))
	in.api.GetSolution(in.handle, s.X, nil, nil, s.Duals)
	for j := range s.X {
		s.X[j] *= in.columns[j].unit()
	}
	for i := range s.Duals {
		s.Duals[i] *= in.rows[i].scale / in.weight
	}
	s.Objective = p.Cost(s.X)
}

// Relax solves with every column continuous. The end of ctx is its error.
func (p *Program) Relax(ctx context.Context) (s Solution, err error) {
	if p.relaxed == nil {
		p.relaxed = p.library.newInstance()
		p.relaxed.api.SetStringOptionValue(p.relaxed.handle, "presolve", "off") // it seldom pays, and leaves no basis for an infeasible LP
	}
	in := p.relaxed
	in.sendColumns(p)
	in.sendRows(p)
	if s.Status, err = in.run(ctx); err == nil && s.Status == Optimal {
		in.read(p, &s)
		s.Bound = s.Objective
	} else if err == nil && s.Status == Stopped {
		err = ctx.Err()
	}
	return s, err
}

// Solve honours whole columns. At the end of ctx it returns what it has, as Stopped.
func (p *Program) Solve(ctx context.Context, effort Effort) (s Solution, err error) {
	var whole []int32
	for j := range p.Columns {
		if p.Columns[j].Integer {
			whole = append(whole, int32(j))
		}
	}
	if s.Bound = math.Inf(-1); whole == nil {
		return p.Relax(ctx)
	} else if ctx.Err() != nil {
		return Solution{Status: Stopped, Bound: s.Bound}, nil
	}
	in := p.library.newInstance()
	in.sendColumns(p)
	in.sendRows(p)
	in.check(in.api.ChangeColsIntegralityBySet(in.handle, int32(len(whole)), whole, slices.Repeat([]int32{1}, len(whole))))
	in.steer(effort)
	if p.Strict {
		in.api.SetDoubleOptionValue(in.handle, "mip_feasibility_tolerance", Tolerance)
	}
	if deadline, ok := ctx.Deadline(); ok {
		in.api.SetDoubleOptionValue(in.handle, "time_limit", max(time.Until(deadline).Seconds(), 0))
	}
	var abandoned bool
	if s.Status, abandoned, err = in.runOrAbandon(ctx); abandoned {
		return s, nil
	}
	defer in.close()
	if err != nil || s.Status == Infeasible || s.Status == Unbounded {
		return s, err
	}
	var found int32
	if in.api.GetIntInfoValue(in.handle, "primal_solution_status", &found); found == solutionFeasible {
		in.read(p, &s)
		s.Duals = nil
	}
	if in.api.GetDoubleInfoValue(in.handle, "mip_dual_bound", &s.Bound) != statusError {
		s.Bound /= in.weight
	}
	return s, nil
}

// steer passes over an option that an older HiGHS lacks.
func (in *instance) steer(effort Effort) {
	api, h := in.api, in.handle
	api.SetDoubleOptionValue(h, "mip_rel_gap", effort.Gap)
	api.SetDoubleOptionValue(h, "mip_abs_gap", 0)
	if effort.Nodes > 0 {
		api.SetIntOptionValue(h, "mip_max_nodes", int32(effort.Nodes))
	}
	if effort.Light {
		api.SetIntOptionValue(h, "mip_pscost_minreliable", 0)
		for _, option := range []string{"mip_allow_restart", "mip_detect_symmetry", "mip_heuristic_run_feasibility_jump", "mip_heuristic_run_rins", "mip_heuristic_run_rens", "mip_heuristic_run_root_reduced_cost"} {
			api.SetBoolOptionValue(h, option, 0)
		}
	}
	if len(effort.Start) == len(in.columns) {
		start := slices.Clone(effort.Start)
		for j := range start {
			start[j] /= in.columns[j].unit()
		}
		api.SetSolution(h, start, nil, nil, nil)
	}
}
