package study

import (
	"fmt"
	"slices"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/solver"
	"github.com/chancery-opt/chancery/study/internal/rows"
)

// fittedRows is the fewest rows that a law behind some scenarios was fitted to, or 0. data is nil for fresh scenarios.
func fittedRows(spec solver.Spec, data *rows.Set) int {
	var fitted []int
	for _, c := range spec.Columns {
		drawn := data == nil || !data.Observed() || data.Drawn(c)
		if drawn && c.Fitted > 0 && c.Use != solver.Nowhere {
			fitted = append(fitted, c.Fitted)
		}
	}
	if fitted == nil {
		return 0
	}
	return slices.Min(fitted)
}

// fitCaution is the doubt about any result on laws that were fitted to so many rows. It is "" for 0.
func fitCaution(rows int) string {
	if rows == 0 {
		return ""
	}
	return fmt.Sprintf("this holds only if a law that was fitted to %s is exactly right: the error of the fit is not counted. On the rows themselves, %s",
		table.CountOf(rows, "row"), remedy.Calibrate)
}

// fitted is the fewest rows behind a law on which any of the validations rests, or 0.
func fitted(validations ...*Validation) (rows int) {
	for _, v := range validations {
		if v != nil && v.Fitted > 0 && (rows == 0 || v.Fitted < rows) {
			rows = v.Fitted
		}
	}
	return rows
}

// onFit adds to a verdict that its validations rest on a fitted law, if they do.
func onFit(verdict string, validations ...*Validation) string {
	if rows := fitted(validations...); rows > 0 {
		return sentences(verdict, asSentence(fitCaution(rows)))
	}
	return verdict
}

func (t *Table) validations() (all []*Validation) {
	for _, s := range t.Solutions {
		all = append(all, s.Validation)
	}
	return all
}
