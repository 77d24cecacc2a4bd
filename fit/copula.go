package fit

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/chancery-opt/chancery/internal/parallel"
)

// A Copula joins the variables that vary. It is fitted to the ranks of their values, so it does not depend on their laws.
type Copula struct {
	Kind        string      `json:"kind"` // "gaussian" or "t"
	DF          float64     `json:"df,omitempty"`
	Variables   []string    `json:"variables"`
	Correlation [][]float64 `json:"correlation"`
	// Gain is its log-likelihood, less that of the other kind.
	Gain float64 `json:"gain"`
}

// freedoms are the degrees of freedom that are tried. The likelihood is flat between them.
var freedoms = []float64{2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 30, 50}

// A candidate is a copula with its log-likelihood.
type candidate struct {
	correlation *mat.SymDense
	likelihood  float64
}

func (r *Result) fitCopula(ctx context.Context, threads int) (*Copula, error) {
	const (
		falseAlarm = 0.01
		mostWork   = 5e7 // rows times pairs of columns
		leastRows  = 2000
	)
	c := &Copula{Kind: "gaussian"}
	var columns []Column
	for _, own := range r.Columns {
		if own.sample.low < own.sample.high {
			columns, c.Variables = append(columns, own), append(c.Variables, own.Variable)
		}
	}
	d := len(columns)
	if d < 2 {
		return nil, nil
	}
	n := len(columns[0].values)
	ranks := doubledRanks(columns, min(n, max(int(mostWork)/d/d, leastRows)))
	fits := make([]candidate, 1+len(freedoms))
	err := parallel.For(ctx, len(fits), threads, func(_, i int) error {
		fits[i] = fitElliptical(ranks, n, append([]float64{math.Inf(1)}, freedoms...)[i])
		return nil
	})
	if err != nil {
		return nil, err
	}
	best, strongest, rows := 1, 0.0, float64(len(ranks))
	for i := range fits[1:] {
		if fits[1+i].likelihood > fits[best].likelihood {
			best = 1 + i
		}
	}
	c.Gain = fits[best].likelihood - fits[0].likelihood
	if c.Gain > math.Log(rows)/2 {
		c.Kind, c.DF = "t", freedoms[best-1]
	} else {
		c.Gain, best = -c.Gain, 0
	}
	for i := range d {
		c.Correlation = append(c.Correlation, make([]float64, d))
		for j := range d {
			c.Correlation[i][j] = math.Round(1e6*fits[best].correlation.At(i, j)) / 1e6
			if i != j {
				strongest = max(strongest, math.Abs(c.Correlation[i][j]))
			}
		}
	}
	if best == 0 && math.Atanh(strongest)*math.Sqrt(rows-3) < -distuv.UnitNormal.Quantile(falseAlarm/float64(d*(d-1))) {
		r.Notes = append(r.Notes, "The columns seem independent of one another, so there is no correlation.")
		return nil, nil
	} else if rows < float64(2*d) {
		r.Warnings = append(r.Warnings, "there are too few rows for so many columns, so the correlations are mostly noise")
	}
	if slices.ContainsFunc(columns, func(c Column) bool { return len(newEmpirical(c.sample).values) <= fewValues }) {
		r.Notes = append(r.Notes, "A column with few different values has many ties, so its correlations come out weaker than in the data.")
	}
	return c, nil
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

// fitElliptical weighs the rows again and again, as the EM algorithm does for a t law. df is infinite for the Gaussian copula.
func fitElliptical(ranks [][]int, n int, df float64) (c candidate) {
	const iterations = 6
	var margin interface {
		Quantile(float64) float64
		LogProb(float64) float64
	} = distuv.UnitNormal
	if !math.IsInf(df, 1) {
		margin = distuv.StudentsT{Sigma: 1, Nu: df}
	}
	rows, d := len(ranks), len(ranks[0])
	scores, known, margins := mat.NewDense(rows, d, nil), map[int][2]float64{}, 0.0
	for i, row := range ranks {
		for j, rank := range row {
			if _, ok := known[rank]; !ok {
				score := margin.Quantile((float64(rank)/2 + 1) / float64(n+1))
				known[rank] = [2]float64{score, margin.LogProb(score)}
			}
			scores.Set(i, j, known[rank][0])
			margins += known[rank][1]
		}
	}
	weighted, dimension := mat.DenseCopyOf(scores), float64(d)
	for range iterations {
		var (
			root    mat.TriDense
			reduced mat.Dense
			factor  mat.Cholesky
		)
		c.correlation = correlationOf(weighted, &factor)
		factor.UTo(&root)
		_ = root.InverseTri(&root) // a poor condition only blunts the choice of df
		reduced.Mul(scores, &root)
		c.likelihood = -margins - float64(rows)*factor.LogDet()/2
		for i := range rows {
			distance := mat.Dot(reduced.RowView(i), reduced.RowView(i))
			if math.IsInf(df, 1) {
				c.likelihood -= (distance + dimension*math.Log(2*math.Pi)) / 2
				continue
			}
			whole, _ := math.Lgamma((df + dimension) / 2)
			half, _ := math.Lgamma(df / 2)
			c.likelihood += whole - half - dimension/2*math.Log(df*math.Pi) - (df+dimension)/2*math.Log1p(distance/df)
			for j := range d {
				weighted.Set(i, j, scores.At(i, j)*math.Sqrt((df+dimension)/(df+distance)))
			}
		}
		if math.IsInf(df, 1) {
			break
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
