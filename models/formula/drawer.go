package formula

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/models/internal/expr"
)

// A bank is the standard draws of one kind that one variable uses. It is an array of the sampling program.
type bank struct {
	substream string
	normal    bool
	count     int
}

// A drawer hands out the draws of one random variable.
type drawer struct {
	*compilation
	name       string
	own        map[bool]int // its banks, by whether they are normal
	substreams int
	// copula holds correlated standard normals, one for each law that is yet to be called.
	copula       []expr.ID
	lastValidity validity
}

func (c *compilation) newDrawer(name string) *drawer { return &drawer{compilation: c, name: name} }

func (d *drawer) next(normal bool) expr.ID {
	at, ok := d.own[normal]
	if !ok {
		at, d.banks = len(d.banks), append(d.banks, bank{substream: fmt.Sprintf("%s/%t", d.name, normal), normal: normal})
		if d.own == nil {
			d.own = map[bool]int{}
		}
		d.own[normal] = at
	}
	d.banks[at].count++
	return d.Filled(at, d.banks[at].count-1)
}

func (d *drawer) newSubstream() string {
	d.substreams++
	return fmt.Sprintf("%s/%d", d.name, d.substreams)
}

func (d *drawer) coupled() bool { return len(d.copula) > 0 }

func (d *drawer) normal() expr.ID {
	if !d.coupled() {
		return d.next(true)
	}
	z := d.copula[0]
	d.copula = d.copula[1:]
	return z
}

func (d *drawer) uniform() expr.ID {
	if !d.coupled() {
		return d.next(false)
	}
	return d.pointwise(func(a [3]float64) float64 { return min(max(portable.NormalCDF(a[0]), 0x1p-53), 1-0x1p-53) }, d.normal())
}

// draw calls a law for each element of its parameters. Constant ones that are
// out of range are an error now; random ones give NaN when sampling.
func (d *drawer) draw(call *term, args []value) value {
	if call.name == "mvnormal" {
		return d.multinormal(call.at, args[0], args[1])
	}
	if call.name == "discrete" {
		return d.discrete(call.at, args[0], args[1])
	}
	l := laws[call.name]
	return d.each(call.at, func(parameters ...expr.ID) expr.ID {
		valid := d.validity(call.name, parameters)
		if truth, known := d.Constant(valid); known && truth != 1 {
			call.at.fail("%s needs %s", l.signature(call.name), strings.Replace(l.needs, "n + 2^52 - 2^52 == n", "a whole n", 1))
		}
		return d.Apply(vec.Select, valid, l.draw(d, parameters), d.Number(math.NaN()))
	}, args...)
}

// A validity is the node that says whether a law's parameters are in range.
type validity struct {
	law        string
	term       *term
	parameters []expr.ID
	truth      expr.ID
}

// validity keeps its last answer, as the elements of a vector mostly ask the same.
func (d *drawer) validity(name string, parameters []expr.ID) expr.ID {
	l, last := laws[name], &d.lastValidity
	if last.law != name {
		*last = validity{law: name, term: parseExpression(&source{text: l.needs})}
	}
	if !slices.Equal(last.parameters, parameters) {
		names := map[string]value{}
		for i, name := range l.parameters {
			names[name] = scalar(parameters[i])
		}
		last.parameters, last.truth = slices.Clone(parameters), d.all(d.evalTerm(last.term, names).clauses...).truth
	}
	return last.truth
}

func (d *drawer) multinormal(at position, mean, covariance value) value {
	if len(covariance.shape) != 2 || covariance.shape[0] != covariance.shape[1] {
		at.fail("the covariance must be a square matrix, and this is %v", covariance)
	}
	return d.apply(at, vec.Add, mean, d.correlated(at, d.constants(at, covariance, "the covariance"), covariance.shape[0], "covariance matrix"))
}

// mostShrinkage allows for a matrix that was stored as float32, or printed to seven digits.
const mostShrinkage = 2e-5

// correlated returns n normal draws with mean 0 and the given covariance.
func (d *drawer) correlated(at position, matrix []float64, n int, what string) value {
	factor, problem := cholesky(matrix, n)
	// Rounding leaves a nearly singular matrix a little indefinite. Shrinking what is off the diagonal mends that.
	for shrink := 1e-13; problem != "" && shrink <= mostShrinkage; shrink *= 10 {
		shrunk := slices.Clone(matrix)
		for i := range shrunk {
			if i%(n+1) != 0 {
				shrunk[i] = portable.Mul(shrunk[i], 1-shrink)
			}
		}
		if own, failure := cholesky(shrunk, n); failure == "" {
			factor, problem = own, ""
		}
	}
	if problem != "" {
		at.fail("the %s is %s", what, problem)
	}
	d.spend(at, n*n/2)
	z, result := make([]expr.ID, n), make([]expr.ID, n)
	for i := range n {
		z[i], result[i] = d.normal(), d.Number(0)
		for j, entry := range factor[i*n:][:i+1] {
			if entry != 0 {
				result[i] = d.affine(result[i], d.Number(entry), z[j])
			}
		}
	}
	return vector(result)
}

// cholesky allows a singular matrix, and rounds as portable code must.
func cholesky(a []float64, n int) (factor []float64, problem string) {
	factor = make([]float64, n*n)
	for i := range n {
		for j := range i + 1 {
			rest, size := a[i*n+j]-vec.Dot(factor[i*n:][:j], factor[j*n:]), math.Sqrt(math.Abs(a[i*n+i]*a[j*n+j]))
			switch pivot := factor[j*n+j]; {
			case !(math.Abs(a[i*n+j]-a[j*n+i]) <= 1e-9*size):
				return nil, fmt.Sprintf("not symmetric, or not finite, at row %d and column %d", i, j)
			case i == j && rest > 1e-12*size:
				factor[i*n+i] = math.Sqrt(rest)
			case i != j && pivot > 0:
				factor[i*n+j] = rest / pivot
			case i == j && rest < -1e-9*size, i != j && math.Abs(rest) > 1e-5*size:
				return nil, fmt.Sprintf("not positive semidefinite: no law has its first %d rows", i+1)
			}
		}
	}
	return factor, ""
}
