package estimate

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// A Value is an estimate with its standard error.
type Value struct {
	Value, Error float64
	// Below and Above are how far its 95% interval reaches. One is +Inf if the rows cannot give that end.
	Below, Above float64
	// Growth is then the factor by which the rows must grow, at the least.
	Growth float64
	// A mean keeps the independent rows that it rests on, and the third cumulant of its law, so that folds can be pooled.
	rows, cumulant float64
}

// Normal is an estimate whose error has a normal law.
func Normal(value, standardError float64) Value {
	return Value{Value: value, Error: standardError, Below: Normal95 * standardError, Above: Normal95 * standardError}
}

// Lower is an end of the interval.
func (v Value) Lower() float64 { return v.Value - v.Below }

// Upper is an end of the interval.
func (v Value) Upper() float64 { return v.Value + v.Above }

func (v Value) times(factor float64) Value {
	if factor == 0 {
		return Value{}
	}
	if factor < 0 {
		v.Below, v.Above = v.Above, v.Below
	}
	size := math.Abs(factor)
	v.Value *= factor
	v.Error *= size
	v.Below *= size
	v.Above *= size
	v.cumulant *= factor * factor * factor
	return v
}

// Pool returns the mean of estimates from separate rows, which have these shares of the weight.
func Pool(values []Value, shares []float64) (all Value) {
	means := true
	var rows, cumulant float64
	for i, v := range values {
		v = v.times(shares[i])
		all.add(v, math.Hypot)
		means = means && v.rows > 0
		rows += v.rows
		cumulant += v.cumulant
	}
	if !means || all.Error == 0 {
		return all
	}
	return mean(all.Value, all.Error, cumulant/(all.Error*all.Error*all.Error), rows)
}

// Add adds a multiple of an estimate from the same rows. However the two depend on one another, their errors at most add up.
func (v *Value) Add(factor float64, other Value) {
	v.add(other.times(factor), func(a, b float64) float64 { return a + b })
}

func (v *Value) add(other Value, join func(a, b float64) float64) {
	if v.Above == 0 { // which is a constant
		v.rows, v.cumulant = other.rows, other.cumulant
	} else if other.Above > 0 {
		v.rows = 0
	}
	v.Value += other.Value
	v.Error = join(v.Error, other.Error)
	v.Below = join(v.Below, other.Below)
	v.Above = join(v.Above, other.Above)
	v.Growth = max(v.Growth, other.Growth)
}

const (
	// From slightSkew on, the skewness of a mean's law moves its interval. Beyond mostSkew, the rows have seen too little of the
	// tail for any end on that side. bench/intervals counts how often the intervals hold.
	slightSkew = 0.05
	mostSkew   = 0.4
	// skewCaution allows for a sample's skewness being lowest just when it has missed the tail, and its mean with it.
	skewCaution = 1.2
	// manyRows make Student's law a normal one, and show that a value that never varies does not.
	manyRows = 1000
)

// mean is the estimate of a mean over so many independent rows, whose own law has this skewness.
// The end on the side of the tail is from Hall's (1992) transformation, as in Willink (2005).
func mean(value, standardError, skewness, rows float64) Value {
	v := Normal(value, standardError)
	v.rows = rows
	v.cumulant = skewness * standardError * standardError * standardError
	if rows < 2 {
		v.Below, v.Above = math.Inf(1), math.Inf(1)
		v.Growth = 2 / rows
		return v
	}
	errors := Normal95
	if rows < manyRows {
		errors = distuv.StudentsT{Sigma: 1, Nu: rows - 1}.Quantile((1 + Confidence) / 2)
	}
	v.Below = errors * standardError
	v.Above = v.Below
	size := math.Abs(skewness)
	if a := skewCaution * size / 6; size > mostSkew {
		v.Above = math.Inf(1)
		v.Growth = 2 * (size / mostSkew) * (size / mostSkew)
	} else if size > slightSkew {
		v.Above = standardError * (1 - math.Cbrt(1-6*a*(errors+a))) / (2 * a)
	}
	if skewness < 0 {
		v.Below, v.Above = v.Above, v.Below
	}
	return v
}

// meanTerm is that of the objective's terms, in rows of which a block counts as one.
func (t *Tally) meanTerm(block float64) Value {
	total := t.Weight()
	m := t.Sum.value() / total
	var squares, cubes float64 // of the weighted terms, about their mean
	var standardError float64
	if w := t.Weights; w == nil {
		variance := max(t.Squares.value()/total-m*m, 0)
		standardError = math.Sqrt(variance / max(total-1, 1))
		squares = variance * total
		cubes = t.Cubes.value() - 3*m*t.Squares.value() + 2*m*m*m*total
	} else {
		squares = max(t.Squares.value()-2*m*w.Cross.value()+m*m*w.Squares.value(), 0)
		standardError = math.Sqrt(squares) / total
		cubes = t.Cubes.value() - 3*m*w.Cubes[2].value() + 3*m*m*w.Cubes[1].value() - m*m*m*w.Cubes[0].value()
	}
	return mean(m, standardError*math.Sqrt(block), skewnessOf(squares, cubes, block), t.Effective()/block)
}

// skewnessOf is that of a mean, from the sums of its terms' squares and cubes about it.
func skewnessOf(squares, cubes, block float64) float64 {
	if squares == 0 {
		return 0
	}
	return cubes / squares / math.Sqrt(squares/block)
}
