package vec

import (
	"math"

	"github.com/chancery-opt/chancery/internal/portable"
)

// Worst sets dst[i] to the largest of scales[k]·parts[k·stride + i], or to +Inf
// where one of them is not finite.
func Worst(dst, parts, scales []float64, stride int) {
	_ = parts[:(len(scales)-1)*stride+len(dst)]
	whole := len(dst) &^ 15
	worst(dst[:whole], parts, scales, stride)
	worstGo(dst[whole:], parts[whole:], scales, stride)
}

func worstGo(dst, parts, scales []float64, stride int) {
	for i := range dst {
		top := math.Inf(-1)
		for k, scale := range scales {
			part := float64(scale * parts[k*stride+i])
			if part-part != 0 {
				top = math.Inf(1)
			} else if part > top {
				top = part
			}
		}
		dst[i] = top
	}
}

// Soften turns the result of Worst into width·log Σ exp(part/width).
func Soften(dst, parts, scales []float64, stride int, width float64) {
	_ = parts[:(len(scales)-1)*stride+len(dst)]
	whole, sharpness := len(dst)&^31, math.Log2E/width
	soften(dst[:whole], parts, scales, stride, width, sharpness)
	softenGo(dst[whole:], parts[whole:], scales, stride, width, sharpness)
}

func softenGo(dst, parts, scales []float64, stride int, width, sharpness float64) {
	for i, top := range dst {
		sum := 0.0
		for k, scale := range scales {
			sum += roughExp2(float64((float64(scale*parts[k*stride+i]) - top) * sharpness))
		}
		dst[i] = top + float64(width*portable.Log(sum))
	}
}

// Share sets dst to weights times the derivative of Soften's result, blended, by
// one part. Where that is under 1e-5, or not a number, it is 0.
func Share(dst, part, blended, weights []float64, scale, width float64) {
	part, blended, weights = part[:len(dst)], blended[:len(dst)], weights[:len(dst)]
	whole, sharpness := len(dst)&^15, math.Log2E/width
	share(dst[:whole], part, blended, weights, scale, sharpness)
	shareGo(dst[whole:], part[whole:], blended[whole:], weights[whole:], scale, sharpness)
}

func shareGo(dst, part, blended, weights []float64, scale, sharpness float64) {
	for i := range dst {
		dst[i] = 0
		if power := float64((float64(scale*part[i]) - blended[i]) * sharpness); power >= -17 {
			dst[i] = roughExp2(power) * scale * weights[i]
		}
	}
}

// roughExp2 is 2^x for x from -60 to 1,000, to eight digits: enough to round a corner.
func roughExp2(x float64) float64 {
	const rounder = 0x1.8p52
	if !(x > -60) {
		x = -60
	}
	shifted, sum := x+rounder, 0.0
	x -= shifted - rounder
	for _, c := range [...]float64{0.000154673649698, 0.00134004321653, 0.00961803595861, 0.0555032721421, 0.240226510841, 0.693147206711, 1} {
		sum = math.FMA(sum, x, c)
	}
	return math.Float64frombits(math.Float64bits(sum) + math.Float64bits(shifted)<<52)
}
