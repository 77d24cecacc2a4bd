package vec

// A Row is a vector that may leave its zeros out. Its slices are never written again.
type Row struct {
	Index  []int32 // of each value, or nil if it has them all
	Values []float64
}

// Dense reports whether so many values of n are too many for indexing to be the quicker.
func Dense(count, n int) bool { return 4*count >= n }

// NewRow keeps dense, if it is Dense.
func NewRow(dense []float64) Row {
	count := len(dense) - countZeros(dense)
	if Dense(count, len(dense)) {
		return Row{Values: dense}
	}
	r := Row{make([]int32, 0, count), make([]float64, 0, count)}
	for j, v := range dense {
		if v != 0 {
			r.Index, r.Values = append(r.Index, int32(j)), append(r.Values, v)
		}
	}
	return r
}

func countZeros(values []float64) int { return len(values) - Outside(values, 0, 0) }

// All yields the values that the row has, with their positions.
func (r Row) All(yield func(j int, v float64) bool) {
	for k, v := range r.Values {
		if r.Index != nil {
			k = int(r.Index[k])
		}
		if !yield(k, v) {
			return
		}
	}
}

// Dot is the inner product with x.
func (r Row) Dot(x []float64) (sum float64) {
	if r.Index == nil {
		return Dot(r.Values, x)
	}
	for k, j := range r.Index {
		sum += float64(r.Values[k] * x[j])
	}
	return sum
}

// AddTo adds factor times the row to dst.
func (r Row) AddTo(dst []float64, factor float64) {
	if r.Index == nil {
		Axpy(dst[:len(r.Values)], r.Values, factor)
	}
	for k, j := range r.Index {
		dst[j] += float64(factor * r.Values[k])
	}
}

// Times returns the product, element by element, with scales and a factor.
func (r Row) Times(scales []float64, factor float64) Row {
	values := make([]float64, 0, len(r.Values))
	for j, v := range r.All {
		values = append(values, v*scales[j]*factor)
	}
	return Row{r.Index, values}
}
