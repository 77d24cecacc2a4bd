// Package drawing stands between report and plotting. The chart library is
// large, and this way a notebook's worker links it once, and not every cell again.
package drawing

import (
	"math"

	"github.com/chancery-opt/chancery/models/picture"
)

// SVG is set by package plotting.
var SVG func(picture.Figure) string

// RoundStep is the first of 1, 2 and 5, times a power of ten, that is no less than step.
func RoundStep(step float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(step)))
	for _, digit := range []float64{1, 2, 5} {
		if digit*power >= step {
			return digit * power
		}
	}
	return 10 * power
}
