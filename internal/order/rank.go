package order

import (
	"math/big"
	"strconv"
)

// Share is floor(share · n), with share read as the decimal that prints it. In floats, floor(0.29 · 100) would be 28.
func Share(share float64, n int) int {
	exact, ok := new(big.Rat).SetString(strconv.FormatFloat(share, 'g', -1, 64))
	if !ok {
		return 0
	}
	product := new(big.Int).Mul(exact.Num(), big.NewInt(int64(n)))
	return int(product.Div(product, exact.Denom()).Int64())
}

// QuantileRank is ceil(level·n) − 1: the rank, from 0, of the least value that a share level of n do not exceed.
func QuantileRank(level float64, n int) int { return max(-Share(-level, n)-1, 0) }

// At returns the value of a rank, with its position.
func (s *Selector) At(values []float64, rank int) Entry { return s.Window(values, rank, rank)[0] }
