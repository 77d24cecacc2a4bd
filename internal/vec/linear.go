package vec

import "math"

// Dot is the inner product of a and the start of b.
func Dot(a, b []float64) float64 {
	b = b[:len(a)]
	whole, sum := len(a)&^15, 0.0
	if whole > 0 {
		sum = dot(a[:whole], b)
	}
	for i := whole; i < len(a); i++ {
		sum += float64(a[i] * b[i])
	}
	return sum
}

func dotGo(a, b []float64) float64 {
	var sums [16]float64
	for i, x := range a {
		sums[i&15] += float64(x * b[i])
	}
	return sum16(&sums)
}

func sum16(s *[16]float64) float64 {
	for half := 8; half > 0; half /= 2 {
		for i := range half {
			s[i] += s[i+half]
		}
	}
	return s[0]
}

// DotWeights lays out at least 8 weights for Dots, in place. They must have room
// up to a multiple of 8. The last 8 then meet the last 8 of a row, with zeros where those overlap the rest.
func DotWeights(weights []float64) {
	n := len(weights)
	weights = weights[:RoundUp(n, 8)]
	last, spare := weights[len(weights)-8:], len(weights)-n
	copy(last[spare:], last)
	clear(last[:spare])
}

// Dots sets dst[i] to the inner product of those weights and width values from rows[i·stride] on, or their squares.
func Dots(dst, weights, rows []float64, width, stride int, squared bool) {
	_, _ = rows[(len(dst)-1)*stride+width-1], rows[width-8]
	const together, aheadValues = 4, 512 // rows; the same stretch of a later one is fetched meanwhile
	ahead, last := RoundUp((aheadValues+width-1)/width, together)*stride, len(dst)-together
	weights = weights[:RoundUp(width, 8)]
	run := func(dst, rows []float64, stride int) {
		if squared {
			dotsOfSquares(dst, weights, rows, width, stride, ahead)
		} else {
			dots(dst, weights, rows, width, stride, ahead)
		}
	}
	if last < 0 { // one row four times over
		var same [together]float64
		for i := range dst {
			run(same[:], rows[i*stride:], 0)
			dst[i] = same[0]
		}
	} else if run(dst[:len(dst)&^(together-1)], rows, stride); len(dst)%together != 0 {
		run(dst[last:], rows[last*stride:], stride)
	}
}

// AddRows adds factors[k] times the values from rows[k·stride] on to dst, of which there must be at least 8.
func AddRows(dst, factors, rows []float64, stride int) {
	if len(factors) == 0 {
		return
	}
	_ = rows[(len(factors)-1)*stride+len(dst)-1]
	wide, whole, last := len(dst)&^31, len(dst)&^7, len(dst)-8
	addWideRows(dst[:wide], factors, rows, stride)
	if addRows(dst[wide:whole], factors, rows[wide:], stride); whole < len(dst) {
		overlapping := [8]float64(dst[last:])
		addRows(overlapping[:], factors, rows[last:], stride)
		copy(dst[whole:], overlapping[whole-last:])
	}
}

func addWideRowsGo(dst, factors, rows []float64, stride int) { addRowsGo(dst, factors, rows, stride) }

func addRowsGo(dst, factors, rows []float64, stride int) {
	for k, factor := range factors {
		for j := range dst {
			dst[j] = math.FMA(factor, rows[k*stride+j], dst[j])
		}
	}
}

func dotsGo(dst, weights, rows []float64, width, stride, _ int) {
	dotRows(dst, weights, rows, width, stride, false)
}

func dotsOfSquaresGo(dst, weights, rows []float64, width, stride, _ int) {
	dotRows(dst, weights, rows, width, stride, true)
}

func dotRows(dst, weights, rows []float64, width, stride int, squared bool) {
	term := func(weight, v float64) float64 {
		if squared {
			v *= v
		}
		return float64(weight * v)
	}
	whole := len(weights) - 8
	for i := range dst {
		var sums [16]float64
		row := rows[i*stride:][:width]
		for j, w := range weights[:whole] {
			sums[j&7] += term(w, row[j])
		}
		for j, w := range weights[whole:] {
			sums[j] += term(w, row[width-8+j])
		}
		dst[i] = sum16(&sums)
	}
}

// Sum8 adds the eight lanes that a kernel accumulates into.
func Sum8(s []float64) float64 {
	s = s[:8]
	return ((s[0] + s[1]) + (s[2] + s[3])) + ((s[4] + s[5]) + (s[6] + s[7]))
}

// Axpy adds a·x to dst.
func Axpy(dst, x []float64, a float64) {
	x = x[:len(dst)]
	whole := len(dst) &^ 7
	if whole > 0 {
		axpy(dst[:whole], x, a)
	}
	axpyGo(dst[whole:], x[whole:], a)
}

func axpyGo(dst, x []float64, a float64) {
	for i := range dst {
		dst[i] += float64(a * x[i])
	}
}

// Affine sets dst to a·x + b.
func Affine(dst, x []float64, a, b float64) { Clamped(dst, x, a, b, math.Inf(-1), math.Inf(1)) }

// Clamped sets dst to a·x + b, cut to [low, high].
func Clamped(dst, x []float64, a, b, low, high float64) {
	x = x[:len(dst)]
	whole := len(dst) &^ 7
	affine(dst[:whole], x, a, b, low, high)
	affineGo(dst[whole:], x[whole:], a, b, low, high)
}

func affineGo(dst, x []float64, a, b, low, high float64) {
	for i := range dst {
		y := float64(a*x[i]) + b
		if low > y {
			y = low
		}
		if high < y {
			y = high
		}
		dst[i] = y
	}
}

// FirstNonFinite returns the index of the first NaN or infinity, or -1.
func FirstNonFinite(x []float64) int {
	from := len(x) &^ 15
	if from > 0 && poison(x[:from]) != 0 {
		from = 0
	}
	for i := from; i < len(x); i++ {
		if x[i]-x[i] != 0 {
			return i
		}
	}
	return -1
}

// poisonGo is NaN if any element is not finite, and otherwise zero.
func poisonGo(x []float64) float64 {
	for _, v := range x {
		if v-v != 0 {
			return math.NaN()
		}
	}
	return 0
}

// Transpose sets dst[c·dstStride + r] to src[r·srcStride + c].
func Transpose(dst, src []float64, dstStride, srcStride, rows, cols int) {
	TransposeFetching(dst, src, dstStride, srcStride, rows, cols, nil)
}

// TransposeFetching meanwhile brings as many values of soon into the cache, if it has them.
func TransposeFetching(dst, src []float64, dstStride, srcStride, rows, cols int, soon []float64) {
	if rows == 0 || cols == 0 {
		return
	}
	_, _ = dst[(cols-1)*dstStride+rows-1], src[(rows-1)*srcStride+cols-1]
	if rows < 8 || cols < 4 {
		transposeRows(dst, src, dstStride, srcStride, rows, cols)
		return
	}
	// Ragged edges are covered by tiles that overlap the previous ones.
	for next := 0; next < rows; next += 8 {
		r := min(next, rows-8)
		if r*cols < len(soon) {
			transposeFetching(dst[r:], src[r*srcStride:], dstStride, srcStride, cols&^3, soon[r*cols:])
		} else {
			transpose(dst[r:], src[r*srcStride:], dstStride, srcStride, cols&^3)
		}
		if c := cols - 4; cols&3 != 0 {
			transpose(dst[c*dstStride+r:], src[r*srcStride+c:], dstStride, srcStride, 4)
		}
	}
}

func transposeGo(dst, src []float64, dstStride, srcStride, cols int) {
	transposeRows(dst, src, dstStride, srcStride, 8, cols)
}

func transposeFetchingGo(dst, src []float64, dstStride, srcStride, cols int, _ []float64) {
	transposeGo(dst, src, dstStride, srcStride, cols)
}

func transposeRows(dst, src []float64, dstStride, srcStride, rows, cols int) {
	for r := range rows {
		for c, v := range src[r*srcStride:][:cols] {
			dst[c*dstStride+r] = v
		}
	}
}

// Interpolate returns the point that is a share of the way from a to b.
func Interpolate(a, b []float64, share float64) []float64 {
	x := make([]float64, len(a))
	for j := range x {
		x[j] = a[j] + share*(b[j]-a[j])
	}
	return x
}

// Furthest returns the position of the value that is furthest from zero.
func Furthest(x []float64) (furthest int) {
	for j := range x {
		if max(x[j], -x[j]) > max(x[furthest], -x[furthest]) {
			furthest = j
		}
	}
	return furthest
}
