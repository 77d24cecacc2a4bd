package fit

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/interp"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/portable"
)

// A Copula joins the variables that vary. It is fitted to the ranks of their values, so it does not depend on their laws.
type Copula struct {
	Kind        string      `json:"kind"` // "gaussian" or "t"
	DF          float64     `json:"df,omitempty"`
	Variables   []string    `json:"variables"`
	Correlation [][]float64 `json:"correlation"`
	// Gain is its log-likelihood, less that of the other kind. It is 0 if only one kind was tried.
	Gain float64 `json:"gain"`
}

// freedoms are the degrees of freedom that are tried. The likelihood is flat between them.
var freedoms = []float64{2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 30, 50}

// A candidate is a copula with its log-likelihood.
type candidate struct {
	correlation *mat.SymDense
	likelihood  float64
}

const (
	// falseAlarm is the chance of finding a dependence of one kind where there is none.
	falseAlarm = 0.01
	// A copula is fitted on so many rows that they, times the pairs of columns, are within mostWork, but on no fewer than leastCopulaRows.
	mostWork, leastCopulaRows = 5e7, 2000
	// A vector needs rowsToTellKinds for each element before a t copula can be told from a Gaussian one.
	rowsToTellKinds = 5
)

func (r *Result) fitCopula(ctx context.Context, threads int) (*Copula, error) {
	columns := slices.DeleteFunc(slices.Clone(r.Columns), Column.isConstant)
	d := len(columns)
	if d < 2 {
		return nil, nil
	}
	rows := min(len(columns[0].values), max(int(mostWork)/d/d, leastCopulaRows))
	untied := slices.DeleteFunc(slices.Clone(columns), func(c Column) bool { return c.sample.isTied() })
	hasVector := slices.ContainsFunc(columns, func(c Column) bool { return c.group.size > 1 })
	c := &Copula{Kind: "gaussian"}
	var (
		correlation *mat.SymDense
		dependent   bool
		err         error
	)
	// Shared ranks look like extremes that come together, so only columns without them choose the kind.
	if len(untied) >= 2 && 3*len(untied) > 2*d && (!hasVector || rows >= rowsToTellKinds*d) {
		correlation, err = c.chooseKind(ctx, untied, rows, threads)
		if err != nil {
			return nil, err
		}
	}
	if hasVector || len(untied) < d {
		matched := newRankMatcher(columns, rows)
		dependent = matched.showsDependence()
		correlation, err = matched.correlation(ctx)
	} else {
		dependent = hasStrongPair(correlation, rows)
	}
	if err != nil {
		return nil, err
	}
	if c.Kind == "gaussian" && !dependent {
		r.Notes = append(r.Notes, "The columns seem independent of one another, so there is no correlation.")
		return nil, nil
	}
	if rows < 2*len(r.groups) {
		r.Warnings = append(r.Warnings, "there are too few rows for so many columns, so the correlations are mostly noise")
	}
	for _, own := range columns {
		c.Variables = append(c.Variables, own.Variable)
	}
	c.Correlation = roundedMatrix(d, correlation.At)
	return c, nil
}

func (c Column) isConstant() bool { return c.sample.low == c.sample.high }

// roundedMatrix is symmetric to the last digit.
func roundedMatrix(size int, at func(i, j int) float64) [][]float64 {
	rows := make([][]float64, size)
	for i := range rows {
		for j := range size {
			rows[i] = append(rows[i], math.Round(1e6*at(min(i, j), max(i, j)))/1e6)
		}
	}
	return rows
}

// chooseKind sets the kind of the greatest likelihood, less a charge for the degrees of freedom, and returns its matrix.
func (c *Copula) chooseKind(ctx context.Context, columns []Column, rows, threads int) (*mat.SymDense, error) {
	ranks, tried := doubledRanks(columns, rows), append([]float64{math.Inf(1)}, freedoms...)
	normals := make([]float64, 2*len(columns[0].values)-1)
	for rank := range normals {
		normals[rank] = distuv.UnitNormal.Quantile((float64(rank)/2 + 1) / float64(len(columns[0].values)+1))
	}
	fits := make([]candidate, len(tried))
	err := parallel.For(ctx, len(fits), threads, func(_, i int) error {
		fits[i] = fitElliptical(ranks, normals, tried[i])
		return nil
	})
	if err != nil {
		return nil, err
	}
	best := 1
	for i := 2; i < len(fits); i++ {
		if fits[i].likelihood > fits[best].likelihood {
			best = i
		}
	}
	gain := fits[best].likelihood - fits[0].likelihood
	if gain > math.Log(float64(rows))/2 {
		c.Kind, c.DF, c.Gain = "t", tried[best], gain
		return fits[best].correlation, nil
	}
	c.Gain = -gain
	return fits[0].correlation, nil
}

func hasStrongPair(correlation *mat.SymDense, rows int) bool {
	d, strongest := correlation.SymmetricDim(), 0.0
	for i := range d {
		for j := range i {
			strongest = max(strongest, math.Abs(correlation.At(i, j)))
		}
	}
	return math.Atanh(min(strongest, 1))*math.Sqrt(float64(rows-3)) >= -distuv.UnitNormal.Quantile(falseAlarm/float64(d*(d-1)))
}

// doubledRanks gives, for some rows at even steps, twice each value's rank from 0. Ties share the mean of theirs.
func doubledRanks(columns []Column, rows int) [][]int {
	ranks := make([][]int, rows)
	for i := range ranks {
		for _, c := range columns {
			v := c.values[i*len(c.values)/rows]
			first, _ := slices.BinarySearch(c.sample.x, v)
			end, _ := slices.BinarySearch(c.sample.x, math.Nextafter(v, math.Inf(1)))
			ranks[i] = append(ranks[i], first+end-1)
		}
	}
	return ranks
}

// studentScores turns normal scores into those of Student's law at the same ranks. It interpolates, as exact quantiles would take most of a fit's time.
func studentScores(normals []float64, df float64) []float64 {
	const knots, reach = 400, 7.0 // in asinh(t), which covers the ranks of mostRows at 2 degrees of freedom
	var zs, ts []float64
	for i := range knots + 1 {
		t := reach * float64(2*i-knots) / knots
		zs, ts = append(zs, portable.NormalOfStudent(math.Sinh(t), df)), append(ts, t)
	}
	var curve interp.AkimaSpline
	_ = curve.Fit(zs, ts) // which never fails
	scores := make([]float64, len(normals))
	for i, z := range normals {
		scores[i] = math.Sinh(curve.Predict(z))
	}
	return scores
}

// scoresOf returns the rows' scores in a margin, and the sum of their log-densities there. df is infinite for the normal law.
func scoresOf(ranks [][]int, normals []float64, df float64) (scores *mat.Dense, margins float64) {
	var margin distribution = distuv.UnitNormal
	byRank := normals
	if !math.IsInf(df, 1) {
		margin, byRank = newStudent(0, 1, df), studentScores(normals, df)
	}
	counts := make([]float64, len(byRank))
	scores = mat.NewDense(len(ranks), len(ranks[0]), nil)
	for i, row := range ranks {
		own := scores.RawRowView(i)
		for j, rank := range row {
			own[j] = byRank[rank]
			counts[rank]++
		}
	}
	return scores, points{byRank, counts}.logLikelihood(margin)
}

// fitElliptical weighs the rows again and again, as the EM algorithm does for a t law.
func fitElliptical(ranks [][]int, normals []float64, df float64) (c candidate) {
	const iterations = 6
	scores, margins := scoresOf(ranks, normals, df)
	rows, dimension := float64(len(ranks)), float64(len(ranks[0]))
	weighted, reduced := mat.DenseCopyOf(scores), new(mat.Dense)
	for range iterations {
		var (
			root   mat.TriDense
			factor mat.Cholesky
		)
		c.correlation = correlationOf(weighted, &factor)
		factor.UTo(&root)
		_ = root.InverseTri(&root) // a poor condition only blunts the choice of df
		reduced.Mul(scores, &root)
		c.likelihood = -margins - rows*factor.LogDet()/2
		if math.IsInf(df, 1) {
			all := reduced.RawMatrix().Data
			c.likelihood -= (floats.Dot(all, all) + rows*dimension*math.Log(2*math.Pi)) / 2
			return c
		}
		c.likelihood += rows * (logGamma((df+dimension)/2) - logGamma(df/2) - dimension/2*math.Log(df*math.Pi))
		for i := range ranks {
			distance := floats.Dot(reduced.RawRowView(i), reduced.RawRowView(i))
			c.likelihood -= (df + dimension) / 2 * math.Log1p(distance/df)
			floats.ScaleTo(weighted.RawRowView(i), math.Sqrt((df+dimension)/(df+distance)), scores.RawRowView(i))
		}
	}
	return c
}

// correlationOf shrinks the matrix a little, so that it stays positive definite when it is rounded.
func correlationOf(scores *mat.Dense, factor *mat.Cholesky) *mat.SymDense {
	var products mat.SymDense
	products.SymOuterK(1, scores.T())
	d := products.SymmetricDim()
	correlation := mat.NewSymDense(d, nil)
	for shrink := 1e-6 * math.Sqrt(float64(d)); ; shrink = min(10*shrink, 1) {
		for i := range d {
			for j := range i {
				r := products.At(i, j) / math.Sqrt(max(products.At(i, i)*products.At(j, j), math.SmallestNonzeroFloat64))
				correlation.SetSym(i, j, (1-shrink)*r)
			}
			correlation.SetSym(i, i, 1)
		}
		if factor.Factorize(correlation) {
			return correlation
		}
	}
}
