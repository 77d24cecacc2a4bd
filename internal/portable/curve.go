package portable

import (
	"math"
	"sync"
)

const (
	curveStep  = 1.0 / 32
	curveReach = 7.5 // beyond which a probability near 1 has too few digits to place a node
	curveNodes = 6   // of each piece's polynomial
	curveError = 1e-9
)

// A Curve stands in for a smooth function that is slow, such as a quantile of a normal draw. It has a polynomial for each step from −curveReach to curveReach.
type Curve struct {
	exact  func(x float64) (at, value float64)
	pieces func() [][2][curveNodes]float64 // the nodes and Newton's coefficients; nil if they miss the function
}

// NewCurve takes a function that returns its value at a point near x, and that point. It is called only when the curve is first used.
func NewCurve(exact func(x float64) (at, value float64)) *Curve {
	c := &Curve{exact: exact}
	c.pieces = sync.OnceValue(c.build)
	return c
}

// QuantileCurve is a quantile function, of the normal draw that has the same probability.
func QuantileCurve(quantile func(p float64) float64) *Curve {
	return NewCurve(func(z float64) (float64, float64) {
		p := min(max(NormalCDF(z), 0x1p-53), 1-0x1p-53)
		return QuickNormalQuantile(p), quantile(p)
	})
}

func (c *Curve) build() [][2][curveNodes]float64 {
	const (
		steps   = int(2 * curveReach / curveStep)
		checked = 8 // one piece in so many
	)
	var xs, ys []float64
	for i := range steps + 1 {
		x, y := c.exact(Mul(float64(i), curveStep) - curveReach)
		xs, ys = append(xs, x), append(ys, y)
	}
	pieces := make([][2][curveNodes]float64, steps)
	for i := range pieces {
		first, nodes, terms := min(max(i+1-curveNodes/2, 0), len(xs)-curveNodes), &pieces[i][0], &pieces[i][1]
		copy(nodes[:], xs[first:])
		copy(terms[:], ys[first:])
		for order := 1; order < curveNodes; order++ {
			for k := curveNodes - 1; k >= order; k-- {
				terms[k] = (terms[k] - terms[k-1]) / (nodes[k] - nodes[k-order])
			}
		}
		if i%checked == 0 {
			x, y := c.exact(Mul(float64(i)+0.5, curveStep) - curveReach)
			if !(math.Abs(newton(&pieces[i], x)-y) <= Mul(curveError, max(math.Abs(y), math.Abs(terms[1])))) {
				return nil
			}
		}
	}
	return pieces
}

func newton(piece *[2][curveNodes]float64, x float64) float64 {
	y := piece[1][curveNodes-1]
	for k := curveNodes - 2; k >= 0; k-- {
		y = Mul(y, x-piece[0][k]) + piece[1][k]
	}
	return y
}

// Apply sets dst to the function of each x.
func (c *Curve) Apply(dst, x []float64) {
	pieces := c.pieces()
	for i, v := range x[:len(dst)] {
		if pieces != nil && math.Abs(v) < curveReach {
			dst[i] = newton(&pieces[min(int((v+curveReach)/curveStep), len(pieces)-1)], v)
		} else if dst[i] = v; !math.IsNaN(v) {
			_, dst[i] = c.exact(v)
		}
	}
}
