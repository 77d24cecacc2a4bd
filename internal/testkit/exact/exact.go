// Package exact has problems whose optima and true risks are known in closed form, for tests and benchmarks.
package exact

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// A Problem is a problem file with its answers.
type Problem struct {
	Name, Text string
	Optimum    float64
	// Risk is the true one of the first chance constraint.
	Risk func(x []float64) float64
}

func tail(z float64) float64 { return distuv.UnitNormal.Survival(z) }

func either(p, q float64) float64 { return p + q - p*q }

// root finds where a falling function has a value.
func root(f func(float64) float64, value, low, high float64) float64 {
	for range 200 {
		if middle := (low + high) / 2; f(middle) > value {
			low = middle
		} else {
			high = middle
		}
	}
	return high
}

// least asks for the least x that is at least a demand, whose chance of exceeding x is given.
func least(name, random, demand string, risk float64, exceeds func(x float64) float64) Problem {
	text := fmt.Sprintf("minimize = 'x'\n[decisions]\nx = {}\n[random]\n%s\n[[chance]]\nname = 'holds'\nrisk = %v\nhold = ['x >= %s']\n", random, risk, demand)
	return Problem{name, text, root(exceeds, risk, -1e3, 1e5), func(x []float64) float64 { return exceeds(x[0]) }}
}

// Hidden has a second way of failing that shows only beyond four deviations, and then matters most.
var Hidden = least("a hidden second way", "v = { size = 10, draw = 'normal(0, 1)' }", "max(sum(v[1:])/3, 25*(v[0] - 4.6))", 1e-6,
	func(x float64) float64 { return either(tail(x), tail(4.6+x/25)) })

// Rare returns problems with risks of 1e-4 to 1e-9.
func Rare() []Problem {
	chiSquared := func(k float64) func(float64) float64 {
		return func(x float64) float64 { return distuv.ChiSquared{K: k}.Survival(max(x, 0)) }
	}
	twoWays := math.Inf(1)
	for share := 0.001; share < 1; share += 0.001 {
		twoWays = min(twoWays, root(tail, 1e-6*share, 0, 10)+3*root(tail, 1e-6*(1-share), 0, 10))
	}
	const mu = -0.5158 + 9.2091 - 2*8.0063 // of log(k·E/L²)
	spread := math.Sqrt(0.0998*0.0998 + 0.05*0.05 + 0.02*0.02)
	buckles := func(x []float64) float64 {
		return tail((mu + math.Log(math.Pi*math.Pi*x[0]*math.Pow(x[1], 3)/12/1462200)) / spread)
	}
	side := root(func(b float64) float64 { return buckles([]float64{b, b}) }, 1e-6, 150, 350)
	return []Problem{
		{"a column of lognormals", `minimize = "b*h"
constraints = ["h <= b"]
[decisions]
b = { min = 150, max = 350 }
h = { min = 150, max = 350 }
[random]
k = "lognormal(-0.5158, 0.0998)"
E = "lognormal(9.2091, 0.05)"
L = "lognormal(8.0063, 0.01)"
[[chance]]
risk = 1e-6
hold = ["k*pi^2*E*b*h^3/(12*L^2) >= 1462200"]`, side * side, buckles},
		{"two ways and two decisions", `minimize = "a + b"
[decisions]
a = {}
b = {}
[random]
u = "normal(0, 1)"
v = "normal(0, 3)"
[[chance]]
risk = 1e-6
hold = ["a >= u", "b >= v"]`, twoWays, func(x []float64) float64 { return either(tail(x[0]), tail(x[1]/3)) }},
		{"a rare and a common risk", `minimize = "(a - d)^2 + b"
[decisions]
a = {}
b = {}
[random]
u = "normal(0, 1)"
v = "normal(0, 1)"
d = "normal(1, 2)"
[[chance]]
name = "rare"
risk = 1e-5
hold = ["a >= u"]
[[chance]]
name = "common"
risk = 0.05
hold = ["b >= v"]`, math.Pow(root(tail, 1e-5, 0, 10)-1, 2) + 4 + root(tail, 0.05, 0, 10), func(x []float64) float64 { return tail(x[0]) }},
		{"ten spheres", `maximize = "sum(x)"
[decisions]
x = { size = 1, min = 0 }
[random]
v = { size = [10, 10], draw = "normal(0, 1)" }
[[chance]]
risk = 1e-4
hold = ["sum(v[k, :]^2)*x[0]^2 <= 100 for k in range(10)"]`, 10 / math.Sqrt(root(chiSquared(10), -math.Expm1(math.Log1p(-1e-4)/10), 0, 1e3)),
			func(x []float64) float64 { return -math.Expm1(10 * math.Log1p(-chiSquared(10)(100/x[0]/x[0]))) }},
		Hidden,
		least("both tails", "v = 'normal(0, 1)'", "abs(v)", 1e-9, func(x float64) float64 { return 2 * tail(x) }),
		least("thirty correlated normals", "v = { size = 30, draw = 'normal(0, 1)', correlation = 0.3 }", "sum(v)", 1e-9,
			func(x float64) float64 { return tail(x / math.Sqrt(30+30*29*0.3)) }),
		least("thirty ways in one", "v = { size = 30, draw = 'normal(0, 1)' }", "max(v)", 1e-5, func(x float64) float64 { return -math.Expm1(30 * math.Log1p(-tail(x))) }),
		least("thirty squares", "v = { size = 30, draw = 'normal(0, 1)' }", "sum(v^2)", 1e-7, chiSquared(30)),
		least("thirty exponentials", "v = { size = 30, draw = 'exponential(0.5)' }", "sum(v)", 1e-6, chiSquared(60)),
		least("five gammas", "v = { size = 5, draw = 'gamma(3, 0.5)' }", "sum(v)", 1e-7, chiSquared(30)),
		least("a Pareto tail", "v = 'pareto(1, 3)'", "v", 1e-6, func(x float64) float64 { return math.Pow(max(x, 1), -3) }),
		least("a Student tail", "v = 'studentt(6)'", "v", 1e-6, distuv.StudentsT{Sigma: 1, Nu: 6}.Survival),
		least("a Gumbel tail", "v = 'gumbel(100, 10)'", "v", 1e-8, func(x float64) float64 { return -math.Expm1(-math.Exp(-(x - 100) / 10)) }),
		least("a Weibull strength", "v = 'weibull(8, 100)'", "1000/v", 1e-7, func(x float64) float64 { return -math.Expm1(-math.Pow(10/max(x, 1e-9), 8)) }),
		least("a corner of three uniforms", "v = { size = 3, draw = 'uniform(0, 1)' }", "sum(v)", 1e-6, func(x float64) float64 { return math.Pow(max(3-x, 0), 3) / 6 }),
	}
}

// Common returns problems with everyday risks: one with a fixed objective, one with a random one, and one with two chance constraints.
func Common() []Problem {
	z := func(risk float64) float64 { return root(tail, risk, -10, 10) }
	return []Problem{
		least("a Gumbel level", "v = 'gumbel(100, 10)'", "v", 0.05, func(x float64) float64 { return -math.Expm1(-math.Exp(-(x - 100) / 10)) }),
		{Name: "a random objective", Optimum: math.Pow(z(0.1)-1, 2) + 4, Text: `minimize = "(x - d)^2"
[decisions]
x = {}
[random]
u = "normal(0, 1)"
d = "normal(1, 2)"
[[chance]]
risk = 0.1
hold = ["x >= u"]`},
		{Name: "two constraints", Optimum: math.Exp(-z(0.05)/4) * math.Exp(-z(0.2)/2), Text: `maximize = "a*b"
[decisions]
a = { min = 0, start = 0.5 }
b = { min = 0, start = 0.5 }
[random]
u = "lognormal(0, 0.25)"
v = "lognormal(0, 0.5)"
[[chance]]
name = "first"
risk = 0.05
hold = ["a*u <= 1"]
[[chance]]
name = "second"
risk = 0.2
hold = ["b*v <= 1"]`},
	}
}
