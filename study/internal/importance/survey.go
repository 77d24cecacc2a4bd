package importance

import (
	"math"
	"slices"

	"github.com/chancery-opt/chancery/internal/mixture"
	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/vec"
)

const (
	// surveyedBlocks of plain draws give the direction in which a margin grows.
	surveyedBlocks = 4
	// shotSteps are the distances that are tried along a direction, on each side.
	shotSteps = 8
)

// A profile is what a survey has seen of a part's margin.
type profile struct {
	part     int
	mean, sd float64 // on plain draws
	slope    []float64
	// The peak is the nearest point that fails, or else the one with the highest margin.
	peak            []float64
	lowest, highest float64
}

func (p *profile) see(margin float64, z mixture.Points, row int) {
	if math.IsInf(margin, -1) { // there is no scenario
		return
	}
	if fails(margin) {
		margin = math.Inf(1)
	}
	p.lowest = min(p.lowest, margin)
	if margin > p.highest || p.peak == nil {
		p.highest, p.peak = margin, pointAt(z, row)
	} else if fails(margin) {
		if point := pointAt(z, row); vec.Dot(point, point) < vec.Dot(p.peak, p.peak) {
			p.peak = point
		}
	}
}

// nearness is the usual margin, in its deviations.
func (p *profile) nearness() float64 { return p.mean / p.sd }

func pointAt(z mixture.Points, row int) []float64 {
	point := make([]float64, len(z))
	for j := range z {
		point[j] = z[j][row]
	}
	return point
}

func setPoint(z mixture.Points, row int, point []float64) {
	for j, v := range point {
		z[j][row] = v
	}
}

// survey looks at some parts on plain draws, on wide ones, where many draws move together, and along each one's slope.
func (s *search) survey(parts []int) []*profile {
	profiles := make([]*profile, len(parts))
	for i, part := range parts {
		profiles[i] = &profile{part: part, slope: make([]float64, s.Dimensions), lowest: math.Inf(1), highest: math.Inf(-1)}
	}
	z := mixture.NewPoints(s.Dimensions, BlockRows)
	look := func() [][]float64 {
		margins := s.Margins(0, z, 0)
		for _, p := range profiles {
			for row, margin := range margins[p.part] {
				p.see(margin, z, row)
			}
		}
		return margins
	}
	for range surveyedBlocks {
		s.draws++
		s.normals(z, s.draws, 0)
		margins := look()
		for _, p := range profiles {
			p.regress(margins[p.part], z)
		}
	}
	widest := mixture.Mixture{Components: []mixture.Component{spread(s.Dimensions, slices.Max(exploredSpreads), 1)}}
	widest.Move(z, make([]float64, BlockRows))
	look()
	moveTogether(z)
	look()
	for some := range slices.Chunk(profiles, BlockRows/shotSteps/2) {
		if s.ctx.Err() == nil {
			s.shoot(some, z)
		}
	}
	return profiles
}

// regress adds a block of plain draws.
func (p *profile) regress(margins []float64, z mixture.Points) {
	mean := 0.0
	for _, margin := range margins {
		mean += margin / BlockRows
	}
	centred := make([]float64, len(margins))
	for i, margin := range margins {
		centred[i] = margin - mean
	}
	p.mean += mean / surveyedBlocks
	p.sd += math.Sqrt(vec.Dot(centred, centred)/BlockRows) / surveyedBlocks
	for j := range z {
		p.slope[j] += vec.Dot(centred, z[j])
	}
}

// moveTogether fills z with points whose draws are equally far out, with one sign for each of a few stretches of them.
// The elements of a vector are such a stretch.
func moveTogether(z mixture.Points) {
	const stretches = 5
	distances := []float64{0.25, 0.5, 0.75, 1, 1.5, 2, 3, 6}
	for j := range z {
		for row := range z[j] {
			z[j][row] = distances[row>>stretches]
			if row&(1<<(j*stretches/len(z))) != 0 {
				z[j][row] *= -1
			}
		}
	}
}

// shoot tries points along each part's slope, and against it, as far out as a failure matters.
func (s *search) shoot(profiles []*profile, z mixture.Points) {
	for i, p := range profiles {
		length := math.Sqrt(vec.Dot(p.slope, p.slope))
		if !(length > 0) || math.IsInf(length, 1) {
			continue
		}
		step := Index(negligibleShare*s.Risks[s.Chance[p.part]]) / shotSteps / length
		for j, slope := range p.slope {
			for k := range shotSteps {
				along := portable.Mul(float64(k+1)*step, slope)
				z[j][2*(i*shotSteps+k)] = along
				z[j][2*(i*shotSteps+k)+1] = -along
			}
		}
	}
	margins := s.Margins(0, z, 0)
	for i, p := range profiles {
		for row := 2 * i * shotSteps; row < 2*(i+1)*shotSteps; row++ {
			p.see(margins[p.part][row], z, row)
		}
	}
}
