package formats

import (
	"math/rand/v2"
	"testing"
)

func TestShortDecimalsAreThoseOfLongArithmetic(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	for range 100_000 {
		number, sign := make([]byte, r.IntN(17)), byte(255*r.IntN(2))
		for i, padding := 0, r.IntN(17); i < len(number); i++ {
			if number[i] = byte(r.Uint32()); i < padding {
				number[i] = sign
			}
		}
		long, scale := twosComplement(number), r.IntN(30)-3
		if n, ok := shortTwosComplement(number); ok != long.IsInt64() || ok && shortDecimalFloat(n, scale) != decimalFloat(long, scale) {
			t.Fatal(number, scale)
		}
	}
}
