// Package fit finds laws for observed data, and writes them as the [random] table of a problem file.
//
// Each law is fitted by maximum likelihood. They are ranked by the Bayesian information
// criterion, which charges a law for each parameter. A Gaussian or t copula joins the columns.
// The elements of a vector share a family, and paths that are drawn from their laws are set against the rows.
package fit

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"
	"strings"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/pipeline"
)

// A Result is the laws of a table's columns.
type Result struct {
	Rows     int      `json:"rows"`
	Columns  []Column `json:"columns"`
	Copula   *Copula  `json:"copula,omitempty"` // nil if the columns seem independent of one another
	Warnings []string `json:"warnings,omitempty"`
	Notes    []string `json:"notes,omitempty"`
	// Checks set the paths that the laws draw for each vector against its rows.
	Checks []Check `json:"checks,omitempty"`

	groups       []*group
	observations int // see restsOn
}

// A Column has the laws that suit its values. The first is the best that fits its tails, if any does.
type Column struct {
	Name string `json:"name"`
	// Variable is its name in a problem file, and Vector that of the variable of which it is an element, if any.
	Variable string `json:"variable"`
	Vector   string `json:"vector,omitempty"`
	Laws     []Law  `json:"laws"`
	// Block, if above 1, is the number of neighbouring rows that count as one independent row.
	Block float64 `json:"block"`

	values     []float64 // in the order of the rows
	sample     sample
	group      *group
	index      int  // within it
	passedOver bool // the second law is likelier than the first
}

// A Law is one candidate for a column.
type Law struct {
	Name string `json:"law"`
	// Mirrored says that it is the law of the negated values.
	Mirrored      bool               `json:"mirrored,omitempty"`
	Formula       string             `json:"formula"`
	Parameters    map[string]float64 `json:"parameters,omitempty"`
	LogLikelihood float64            `json:"log_likelihood"`
	BIC           float64            `json:"bic"` // the lower the better
	// Misfits says where the values contradict it.
	Misfits []string `json:"misfits,omitempty"`

	distribution
	charged float64   // parameters
	counts  bool      // it draws only whole numbers, or only those that were seen
	masses  []float64 // values that have a probability of their own, in a law that is otherwise continuous
}

const (
	fewestRows = 10
	// mostRows are fitted. More would change the estimates by less than any law's misfit.
	mostRows = 50_000
	// mostColumns is the limit of a correlation in a problem file.
	mostColumns = 1000
	// A column with at most fewValues may have just those.
	fewValues = 30
)

// Laws fits every column of numbers, and each element of a vector.
func Laws(ctx context.Context, data *pipeline.Table, threads int) (*Result, error) {
	r := &Result{Warnings: data.Warnings()}
	if data.Manifest().Weighted() {
		return nil, errors.New("the rows have importance weights, and do not follow the laws that they stand for")
	} else if err := r.take(data); err != nil {
		return nil, err
	}
	threads = parallel.Threads(threads)
	if err := r.fitColumns(ctx, threads); err != nil {
		return nil, err
	}
	if err := r.warnOfDependence(ctx, data.Manifest(), threads); err != nil {
		return nil, err
	}
	r.warnOfMisfits()
	copula, err := r.fitCopula(ctx, threads)
	if err != nil {
		return nil, err
	}
	r.Copula = copula
	return r, r.checkPaths(ctx, threads)
}

func (r *Result) take(data *pipeline.Table) (err error) {
	r.Rows = data.Len()
	r.observations = min(r.Rows, mostRows)
	if m := data.Manifest(); m != nil && m.Recipe != nil && m.Recipe.Resampled > 0 {
		r.observations = min(r.observations, m.Recipe.Resampled)
	}
	if r.Rows < fewestRows {
		return fmt.Errorf("there are %d rows, and a fit takes at least %d", r.Rows, fewestRows)
	} else if r.Rows > mostRows {
		rows := make([]int, mostRows)
		for i := range rows { // in runs, which keep what neighbours have in common
			const run = 5000
			rows[i] = i/run*(r.Rows-run)/(mostRows/run-1) + i%run
		}
		data, err = data.Pick(rows)
		if err != nil {
			return err
		}
		r.Notes = append(r.Notes, fmt.Sprintf("The laws were fitted on %s of the rows, in stretches from all over the data.", table.Count(mostRows)))
	}
	all, err := data.Columns()
	if err != nil {
		return err
	}
	all = slices.DeleteFunc(all, func(s pipeline.Series) bool { return s.Texts != nil })
	taken := map[string]bool{}
	for len(all) > 0 && len(r.Columns) <= mostColumns {
		name, size := spreadVector(all)
		r.takeGroup(name, all[:size], taken)
		all = all[size:]
	}
	count := len(r.Columns)
	for _, s := range all {
		count += max(s.Size, 1)
	}
	if count == 0 || count > mostColumns {
		return remedy.Errorf("there are %d columns of numbers, and a fit takes from 1 to %d: %s chooses some", count, mostColumns, remedy.Columns)
	}
	for _, c := range r.Columns {
		if row := slices.IndexFunc(c.values, func(v float64) bool { return !(math.Abs(v) < 1e150) }); row >= 0 {
			return remedy.Errorf("row %d has no usable number in the column %q (%s leaves out rows that lack one)", row+1, c.Name, remedy.DropBadRows)
		}
	}
	return nil
}

// spreadVector recognises a vector whose elements are the first columns, as p[0], p[1] and so on. Otherwise it returns the first column alone.
func spreadVector(all []pipeline.Series) (name string, size int) {
	name = strings.TrimSuffix(all[0].Name, "[0]")
	for size < len(all) && all[size].Size == 0 && all[size].Name == fmt.Sprintf("%s[%d]", name, size) {
		size++
	}
	if size < 2 {
		return all[0].Name, 1
	}
	return name, size
}

func (r *Result) takeGroup(name string, series []pipeline.Series, taken map[string]bool) {
	g, vector := &group{name: name, from: len(r.Columns)}, ""
	if len(series) > 1 || series[0].Size > 0 {
		vector = variableName(name, taken)
	}
	for _, s := range series {
		for j := range max(s.Size, 1) {
			c := Column{Name: s.Name, Vector: vector, group: g}
			if s.Size > 0 {
				c.Name, c.Variable = fmt.Sprintf("%s[%d]", s.Name, j), fmt.Sprintf("_%s_%d", vector, j)
			} else {
				c.Variable = variableName(s.Name, taken)
			}
			for at := j; at < len(s.Numbers); at += max(s.Size, 1) {
				c.values = append(c.values, s.Numbers[at])
			}
			c.index = len(r.Columns) - g.from
			r.Columns = append(r.Columns, c)
		}
	}
	g.size = len(r.Columns) - g.from
	r.groups = append(r.groups, g)
}

// quantiles returns some of the column's values in order, among them the most extreme, and the best law's at the same shares.
func (c Column) quantiles() (observed, fitted []float64) {
	s, n := c.sample, len(c.sample.x)
	for _, i := range plottedRanks(n) {
		share, reach := (float64(i)+0.5)/float64(n), s.high-s.low
		for reach > 0 && reach < 1e300 && (c.Laws[0].CDF(s.low-reach) > share || c.Laws[0].CDF(s.high+reach) < share) {
			reach *= 4
		}
		const steps = 1 << 30
		at := func(step int) float64 { return s.low - reach + (s.high-s.low+2*reach)*float64(step)/steps }
		observed, fitted = append(observed, s.x[i]), append(fitted, at(sort.Search(steps, func(step int) bool { return c.Laws[0].CDF(at(step)) >= share })))
	}
	return observed, fitted
}
