// Package fit finds laws for observed data, and writes them as the [random] table of a problem file.
//
// Each law is fitted by maximum likelihood. They are ranked by the Bayesian information
// criterion, which charges a law for each parameter. A Gaussian or t copula joins the columns.
package fit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"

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

	observations int // see restsOn
}

// A Column has the laws that suit its values, from the best.
type Column struct {
	Name string `json:"name"`
	// Variable is its name in a problem file, and Vector that of the variable of which it is an element, if any.
	Variable string `json:"variable"`
	Vector   string `json:"vector,omitempty"`
	Laws     []Law  `json:"laws"`
	// Block, if above 1, is the number of neighbouring rows that count as one independent row.
	Block float64 `json:"block"`

	values []float64 // in the order of the rows
	sample sample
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
	err := parallel.For(ctx, len(r.Columns), parallel.Threads(threads), func(_, c int) error {
		r.Columns[c].fit()
		return nil
	})
	if err != nil {
		return nil, err
	}
	r.warnOfDependence(data.Manifest())
	r.warnOfMisfits()
	r.Copula, err = r.fitCopula(ctx, parallel.Threads(threads))
	return r, err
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
	taken := map[string]bool{}
	for _, s := range all {
		vector := ""
		if s.Size > 0 {
			vector = variableName(s.Name, taken)
		}
		for j := 0; s.Texts == nil && j < max(s.Size, 1); j++ {
			c := Column{Name: s.Name, Vector: vector}
			if vector != "" {
				c.Name, c.Variable = fmt.Sprintf("%s[%d]", s.Name, j), fmt.Sprintf("_%s_%d", vector, j)
			} else {
				c.Variable = variableName(s.Name, taken)
			}
			for row := range data.Len() {
				c.values = append(c.values, s.Numbers[row*max(s.Size, 1)+j])
				if !(math.Abs(c.values[row]) < 1e150) {
					return remedy.Errorf("row %d has no usable number in the column %q (%s leaves out rows that lack one)", row+1, c.Name, remedy.DropBadRows)
				}
			}
			r.Columns = append(r.Columns, c)
		}
	}
	if err == nil && (len(r.Columns) == 0 || len(r.Columns) > mostColumns) {
		return remedy.Errorf("there are %d columns of numbers, and a fit takes from 1 to %d: %s chooses some", len(r.Columns), mostColumns, remedy.Columns)
	}
	return err
}

func (c *Column) fit() {
	const coarse = 3 // a deviation of whole numbers, below which a density is no probability of theirs
	s := newSample(c.values)
	c.sample, c.Block = s, 1
	seen, n := newEmpirical(s), float64(len(s.x))
	add := func(law Law, parameters int) {
		law.LogLikelihood = s.logLikelihood(law.distribution)
		if law.LogLikelihood-law.LogLikelihood == 0 {
			law.BIC = float64(parameters)*math.Log(n) - 2*law.LogLikelihood
			c.Laws = append(c.Laws, law)
		}
	}
	few := len(seen.values) == 1 || len(seen.values) <= fewValues && 3*len(seen.values) <= len(s.x)
	if few {
		add(Law{Name: "discrete", Formula: seen.formula(), distribution: seen}, len(seen.values))
	}
	negated := s.mapped(func(v float64) float64 { return -v })
	for _, f := range families {
		if len(seen.values) == 1 || !f.counts && few && (!s.whole || s.sd < coarse || len(seen.values) < fewValues/3) {
			continue
		}
		for side, own := range []sample{s, negated} {
			if side == 1 && !f.skewed || !f.suits(own) {
				continue
			}
			p := f.maximise(own)
			law := Law{Name: f.name, Mirrored: side == 1, Formula: f.formula(p, s.sd), Parameters: map[string]float64{}, distribution: f.law(p)}
			for i, name := range f.parameters {
				law.Parameters[name] = p[i]
			}
			if law.Mirrored {
				law.Formula, law.distribution = "-"+law.Formula, mirrored{law.distribution}
			}
			add(law, len(p))
		}
	}
	slices.SortStableFunc(c.Laws, func(a, b Law) int { return cmp.Compare(a.BIC, b.BIC) })
}

// quantiles returns some of the column's values in order, among them the most extreme, and the best law's at the same shares.
func (c Column) quantiles() (observed, fitted []float64) {
	const extreme, spread = 40, 120 // points at each end, and between them
	s, n := c.sample, len(c.sample.x)
	for i, v := range s.x {
		if i >= extreme && i < n-extreme && i%(n/spread+1) != 0 {
			continue
		}
		share, reach := (float64(i)+0.5)/float64(n), s.high-s.low
		for reach > 0 && reach < 1e300 && (c.Laws[0].CDF(s.low-reach) > share || c.Laws[0].CDF(s.high+reach) < share) {
			reach *= 4
		}
		const steps = 1 << 30
		at := func(step int) float64 { return s.low - reach + (s.high-s.low+2*reach)*float64(step)/steps }
		observed, fitted = append(observed, v), append(fitted, at(sort.Search(steps, func(step int) bool { return c.Laws[0].CDF(at(step)) >= share })))
	}
	return observed, fitted
}
