package vec

import (
	"cmp"
	"slices"
)

// Fused code walks down 64 rows at once, which is more than the processor can foresee. So it asks for their cache lines
// itself, at an even pace. Memory is quickest in order, so a small tile fetches the next one from its start to its end.
// Two larger ones would crowd the cache, so there the lines are asked for in the order in which they are needed.
// A tile that fills the cache by itself gives up the even pace too, and asks for each line just in time.

const (
	cacheLine, lineValues = 64, 8
	smallTile, largeTile  = 64 << 10, 256 << 10 // bytes
	// The steps between asking for a line and reading it take several times as long as memory does to answer.
	leadingSteps = 200
	furthestTile = 2 // that is fetched, from the one in hand
)

// A fetch asks for a cache line at a step, once for every four rows.
type fetch struct {
	step int
	line place
}

func byStep(a, b fetch) int { return cmp.Compare(a.step, b.step) }

// A fetching is a group's fetches, in order. They go by the pointers of the inputs, or by one of their own.
type fetching struct {
	fetches []fetch
	own     pointer
}

// newFetcher returns what gives each group, in turn, its share.
func newFetcher(steps []step, direct []Input) func(span) fetching {
	bytes := 0
	for _, in := range direct {
		bytes += 8 * Lanes * in.Stride
	}
	if bytes <= smallTile {
		return fetchNextTile(len(steps), direct)
	}
	left := fetchInTime(steps, direct, bytes <= largeTile)
	return func(s span) (f fetching) {
		own, _ := slices.BinarySearchFunc(left, fetch{step: s.to}, byStep)
		f.fetches, left = left[:own], left[own:]
		return f
	}
}

// linesAhead are counted for one turn of a loop.
func (in Input) linesAhead() int {
	if !in.dense() {
		return 0
	}
	return (4*in.Stride + lineValues - 1) / lineValues
}

// fetchNextTile shares out the lines by the groups' lengths.
func fetchNextTile(steps int, direct []Input) func(span) fetching {
	const turns = Lanes / 4
	input, done, left := 0, 0, 0 // the input in hand, its lines that have been shared out, and those of all that have not
	for _, in := range direct {
		left += in.linesAhead()
	}
	return func(s span) (f fetching) {
		if left == 0 {
			return f
		}
		for done == direct[input].linesAhead() {
			input, done = input+1, 0
		}
		in, length := direct[input], s.to-s.from
		lines := min((left*length-1)/(steps-s.from)+1, in.linesAhead()-done)
		f.own = pointer{fetchBase, input, 8*Lanes*in.Stride + done*turns*cacheLine, lines * cacheLine}
		for k := range lines {
			f.fetches = append(f.fetches, fetch{s.from + k*length/lines, inMemory(fetchBase, int32(k*cacheLine))})
		}
		done, left = done+lines, left-lines
		return f
	}
}

// fetchInTime asks for every line early enough, and may spread them evenly. The first are asked for at the end of the tile before.
func fetchInTime(steps []step, direct []Input, evenly bool) []fetch {
	fetches, end := firstReads(steps, direct), len(steps)
	early := 0
	for k, f := range fetches {
		if evenly {
			fetches[k].step = k * end / len(fetches)
		}
		early = max(early, fetches[k].step+min(leadingSteps, end)-f.step)
	}
	for k := range fetches {
		f := &fetches[k]
		for f.step -= early; f.step < 0; f.step += end {
			f.line.offset += int32(8 * Lanes * direct[f.line.directInput()].Stride)
		}
	}
	slices.SortStableFunc(fetches, byStep)
	return fetches
}

// firstReads returns the lines of four rows that the steps may read, each with the first step that may.
func firstReads(steps []step, direct []Input) (lines []fetch) {
	never, first := len(steps), make([][]int, len(direct))
	for i, in := range direct {
		first[i] = slices.Repeat([]int{never}, in.Stride)
	}
	for at, s := range slices.Backward(steps) {
		for _, arg := range s.args {
			if i := arg.directInput(); i >= 0 {
				first[i][arg.offset/8] = at
			}
		}
	}
	for i, in := range direct {
		for value := 0; value < 4*in.Stride; value += lineValues {
			line := fetch{never, inMemory(rowBases[i], int32(8*value))}
			for near := value - lineValues + 1; near < value+lineValues; near++ { // as rows start anywhere in a line
				line.step = min(line.step, first[i][(near+lineValues*in.Stride)%in.Stride])
			}
			if line.step < never {
				lines = append(lines, line)
			}
		}
	}
	slices.SortStableFunc(lines, byStep)
	return lines
}
