package separator

import (
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/solver"
)

// Path returns the positions of particle i from its start to the floor, with y pointing down.
func (m *Model) Path(design []float64, b solver.Block, i int) (x, y []float64) {
	s := new(state)
	m.load(s, design, b.Slice(i, i+1), 0)
	for range m.stepLimit() {
		if x, y = append(x, s.row(rowX)[0]), append(y, s.row(rowY)[0]); s.row(rowStep)[0] == 0 {
			break
		}
		s.fall(design[1], design[2], 1, false)
	}
	return x, y
}

// Pictures shows particles falling between the electrodes.
func (m *Model) Pictures(design []float64, b solver.Block) []picture.Figure {
	figure := picture.Figure{
		Title: "Particle paths", Caption: "A particle is sorted when it lands beyond the middle bin, on the side of its charge.",
		X: picture.Axis{Label: "position (m)"}, Y: picture.Axis{Label: "fall (m)", Reversed: true},
	}
	for i := range min(b.Len, 50) {
		path := picture.Series{Name: "positive", Faint: true}
		path.X, path.Y = m.Path(design, b, i)
		if side := b.Columns[columnSide][i]; !(side*path.X[len(path.X)-1] >= middleBin) {
			path.Name, path.Tone, path.Faint = "missorted", picture.Bad, false
		} else if side < 0 {
			path.Name = "negative"
		}
		figure.Series = append(figure.Series, path)
	}
	outline := func(x, y []float64) {
		figure.Series = append(figure.Series, picture.Series{Name: "electrodes, bin", Tone: picture.Neutral, X: x, Y: y})
	}
	outline([]float64{design[1], design[1]}, []float64{0, 1})
	outline([]float64{design[2], design[2]}, []float64{0, 1})
	outline([]float64{-middleBin, -middleBin, middleBin, middleBin}, []float64{1, 1.05, 1.05, 1})
	return []picture.Figure{figure}
}
