//go:build !(linux && amd64)

package vec

func callFused(*byte, *float64, *frame) {
	panic("there is no fused code on this system")
}

func (*fused) makeExecutable([]byte) bool { return false }
