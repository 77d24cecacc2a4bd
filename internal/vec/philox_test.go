package vec

import "testing"

// The known answers of Random123 for Philox4x32-10.
func TestPhiloxKnownAnswers(t *testing.T) {
	for _, c := range []struct{ row, draw, seed, first, second uint64 }{
		{0, 0, 0, 0x6627e8d5e169c58d, 0xbc57ac4c9b00dbd8},
		{1<<64 - 1, 1<<64 - 1, 1<<64 - 1, 0x408f276d41c83b0e, 0xa20bc7c66d5451fd},
		{0x85a308d3243f6a88, 0x0370734413198a2e, 0x299f31d0a4093822, 0xd16cfe0994fdcceb, 0x5001e42024126ea1},
	} {
		if first, second := philox(c.row, 0, c.draw, c.seed); first != c.first || second != c.second {
			t.Errorf("got %x %x, want %x %x", first, second, c.first, c.second)
		}
	}
}
