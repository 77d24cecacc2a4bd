// Package drawing stands between report and plotting. The chart library is
// large, and this way a notebook's worker links it once, and not every cell again.
package drawing

import (
	"fmt"
	"math"

	"github.com/chancery-opt/chancery/models/picture"
)

// These are set by package plotting.
var (
	SVG func(picture.Figure) string
	// Encode takes the format "png" or "pdf".
	Encode func(figure picture.Figure, format string) ([]byte, error)
)

// Check refuses a series whose slices differ in length.
func Check(figure picture.Figure) error {
	for i, s := range figure.Series {
		if s.Kind == picture.Horizontal || s.Kind == picture.Vertical {
			continue
		}
		for field, length := range []int{len(s.X), len(s.Low), len(s.High)} {
			if length != 0 && length != len(s.Y) {
				return fmt.Errorf("series %d of the chart has %d values of %s, and %d of Y", i+1, length, []string{"X", "Low", "High"}[field], len(s.Y))
			}
		}
	}
	return nil
}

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
