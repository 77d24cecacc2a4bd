//go:build !(linux && amd64)

package vec

func callFused(*byte, *float64, *[5][4]uint64, *[mostDirect]*float64) {
	panic("there is no fused code on this system")
}

func (*fused) makeExecutable([]byte) bool { return false }
