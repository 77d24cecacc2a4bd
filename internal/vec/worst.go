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
	whole := len(dst) &^ 15
	soften(dst[:whole], parts, scales, stride, width, 1/width)
	softenGo(dst[whole:], parts[whole:], scales, stride, width, 1/width)
}

func softenGo(dst, parts, scales []float64, stride int, width, sharpness float64) {
	floor := portable.Exp(-40)
	for i, top := range dst {
		sum := 0.0
		for k, scale := range scales {
			if power := float64((float64(scale*parts[k*stride+i]) - top) * sharpness); power > -40 {
				sum += portable.Exp(power)
			} else {
				sum += floor
			}
		}
		dst[i] = top + float64(width*portable.Log(sum))
	}
}
