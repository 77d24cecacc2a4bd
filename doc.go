// Package chancery is the library as a notebook uses it. Cells know it without an import.
//
//	d := chancery.Read("prices.csv").Returns()
//	s := chancery.Problem("portfolio.toml").On(d).Solve()
//	s.Decisions().Save("weights.csv")
//
// Values never change: each call gives a new one, which shows itself. No call takes a context or
// returns an error. An error fails the cell, and outside a notebook it is a panic with an error as
// its value. A program that wants error values uses the packages pipeline, models, study, fit and report.
package chancery
