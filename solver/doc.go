// Package solver finds the best decision that holds with a chosen probability:
//
//	minimise E f(x, ξ) subject to P(g(x, ξ) ≤ 0) ≥ 1 − ε
//
// over a set of scenarios ξ. A [Model] supplies f and g, a [Source] supplies
// the scenarios, and [Solve] is the one entry point. Bad input is an error; an
// outcome, good or bad, is a [Result] with a [Status].
package solver
