package pipeline

import (
	"fmt"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
)

// A Sampler draws scenarios.
type Sampler interface {
	Spec() solver.Spec
	// Sample fills every column of b. It is called from many goroutines at once.
	// Scenario i must depend on its own draws and its number alone. For the same
	// bits on every processor, round each product, as in float64(a*b) + c.
	Sample(d *Draws, b solver.Block)
}

// A Stream is one of the separate sequences of scenarios that a seed has. No two
// share a random number.
type Stream uint8

// The streams.
const (
	Training Stream = iota
	Validation
	Calibration
	Certification
)

var streamNames = []string{"training", "validation", "calibration", "certification"}

func (s Stream) String() string {
	if int(s) < len(streamNames) {
		return streamNames[s]
	}
	return fmt.Sprint(uint8(s))
}

// MarshalText gives the stream's name.
func (s Stream) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads the stream's name.
func (s *Stream) UnmarshalText(name []byte) error {
	i := slices.Index(streamNames, string(name))
	if i < 0 {
		return fmt.Errorf("unknown stream %q: there are %v", name, streamNames)
	}
	*s = Stream(i)
	return nil
}

// Draws hands out random numbers to a run of scenarios. Each call gives every
// scenario its next draws, which depend only on the seed, the stream, the
// scenario's number and the calls made before.
type Draws struct {
	counter vec.Counter
	n       int
	*drawScratch
}

// drawScratch stands apart, so that Draws can be compared.
type drawScratch struct {
	design     design    // nil for plain draws
	pair       []float64 // of normal draws
	spare      []float64 // its second half
	hasSpare   bool
	tile       []float64
	dimensions map[drawKey]int // of the sampler, once they are needed
}

// Reset points d at n scenarios of the plan, from its row offset on.
func (d *Draws) Reset(plan Plan, offset, n int) {
	if d.drawScratch == nil {
		d.drawScratch = new(drawScratch)
	}
	d.counter = vec.Counter{Seed: plan.Seed, Stream: uint8(plan.Stream), Row: uint64(plan.First + offset)}
	d.n, d.hasSpare, d.design = n, false, nil
}

// First is the number of the first scenario.
func (d *Draws) First() int { return int(d.counter.Row) }

// Designed reports whether the draws are spread or shifted, as all but plain sampling does. A law gains
// most from that if each of its values rises with one draw, as when a distribution function is inverted.
func (d *Draws) Designed() bool { return d.drawScratch != nil && d.design != nil }

// Part returns the next draws for n scenarios, from position from on. Parts are
// used one after another, and in place of d.
func (d *Draws) Part(from, n int) Draws {
	part := *d
	part.counter.Row += uint64(from)
	part.n, part.hasSpare = n, false
	return part
}

// Substream switches to draws that belong to a name, so that a variable keeps
// its values when the laws of others change.
func (d *Draws) Substream(name string) { d.counter.Draw, d.hasSpare = xxh3.HashString(name), false }

// Uniform fills a scalar or vector column with independent draws from (low, high).
func (d *Draws) Uniform(column []float64, low, high float64) {
	d.fill(column, func(rows []float64, stride int) {
		for ; len(rows) > 0; rows = rows[stride:] {
			vec.Uniforms(rows[:stride], d.counter)
			d.replace(d.counter.Draw, uniformDraw, rows[:stride])
			d.counter.Draw++
		}
	})
	vec.Affine(column, column, high-low, low)
}

// Normal fills a scalar or vector column with independent normal draws.
func (d *Draws) Normal(column []float64, mean, sd float64) {
	d.fill(column, d.normals)
	vec.Affine(column, column, sd, mean)
}

// Normals is for vector code: it sets dst[k·n + i] to standard normal draw k of
// scenario i, where n, the number of scenarios, must be a multiple of 32.
func (d *Draws) Normals(dst []float64) {
	if d.n%vec.RandomGroup != 0 {
		panic("Draws.Normals needs a multiple of 32 scenarios: use Part")
	}
	d.normals(dst, d.n)
}

func (d *Draws) normals(rows []float64, stride int) {
	if d.hasSpare && len(rows) > 0 {
		d.replace(d.counter.Draw-1, secondNormal, rows[:copy(rows[:stride], d.spare)])
		rows, d.hasSpare = rows[min(stride, len(d.spare)):], false
	}
	paired := len(rows) - len(rows)%(2*stride)
	vec.Normals(rows[:paired], stride, d.counter)
	for ; len(rows) >= 2*stride; rows = rows[2*stride:] {
		d.replace(d.counter.Draw, firstNormal, rows[:stride])
		d.replace(d.counter.Draw, secondNormal, rows[stride:2*stride])
		d.counter.Draw++
	}
	if len(rows) > 0 {
		d.pair = slices.Grow(d.pair[:0], 2*stride)[:2*stride]
		vec.Normals(d.pair, stride, d.counter)
		d.spare, d.hasSpare = d.pair[stride:], true
		d.replace(d.counter.Draw, firstNormal, rows[:copy(rows, d.pair)])
		d.counter.Draw++
	}
}

func (d *Draws) replace(counter uint64, kind drawKind, values []float64) {
	if d.design != nil {
		d.design(drawKey{counter, kind}, d.First(), values)
	}
}

// fill draws a few elements at a time across all scenarios, and turns them into rows.
func (d *Draws) fill(column []float64, draw func(rows []float64, stride int)) {
	const tileElements = 8
	width, stride := len(column)/d.n, vec.RoundUp(d.n, vec.RandomGroup)
	if width*d.n != len(column) {
		panic(fmt.Sprintf("cannot share %d draws evenly among %d scenarios", len(column), d.n))
	}
	if width == 1 && stride == d.n {
		draw(column, stride)
		return
	}
	if len(d.tile) < tileElements*stride {
		d.tile = vec.Aligned(tileElements * stride)
	}
	for j := 0; j < width; j += tileElements {
		count := min(tileElements, width-j)
		draw(d.tile[:count*stride], stride)
		vec.Transpose(column[j:], d.tile, width, stride, count, d.n)
	}
}
